import type { Attribute, EventInit } from "../../lib/facilities/event.ts";

export type Publish = (
  name: string,
  subclass: string,
  attributes: Record<string, Attribute>,
) => Promise<unknown>;

/** An event with the campaign as its publisher. */
export function campaignEvent(
  name: string,
  subclass: string,
  attributes: Record<string, Attribute>,
): EventInit {
  return { vendor: "fpu-oracle", driver: "fuzz", class: name, subclass, attributes };
}
