// An event, as it is published and as it is received.
import { InputError, quote } from "../base/text.ts";

/** The value of an event's attribute. An array's elements are all of one type. */
export type Attribute =
  | string
  | number
  | bigint
  | boolean
  | Uint8Array
  | readonly string[]
  | readonly number[]
  | readonly bigint[]
  | readonly boolean[];

/** What a publisher says. */
export interface EventInit {
  /** The first part of the event's name, such as `campaign`. */
  class: string;
  /** The second part, such as `start`. */
  subclass: string;
  /** With `driver`, this makes the publisher `vendor:kern:driver`. The default is `user`. */
  vendor?: string;
  /** The default is `script`. */
  driver?: string;
  /** The default is `high`. A low-priority event that finds no room is counted as dropped. */
  priority?: "high" | "low";
  /** Copied when the event is published. */
  attributes?: Record<string, Attribute>;
}

/** What a subscriber receives. */
export interface SystemEvent {
  /** The first part of the event's name. */
  readonly class: string;
  /** The second part. */
  readonly subclass: string;
  /** `vendor:kern:driver`. */
  readonly publisher: string;
  /** From 1, without gaps, in order of delivery. */
  readonly sequence: number;
  /** Nanoseconds since 1970, on a clock that never goes back. */
  readonly timestamp: bigint;
  /** As published. */
  readonly priority: "high" | "low";
  /** As published. */
  readonly attributes: Readonly<Record<string, Attribute>>;
}

/** Whether an event was queued, and if so its identity. */
export type Published =
  | { status: "DDI_SUCCESS"; sequence: number; timestamp: bigint }
  | { status: "DDI_EBUSY" | "DDI_ECONTEXT" };

const MAX_NAME_LENGTH = 64;

/** `*` is the only wildcard. Taking each piece at its first place never needs a second try. */
export function fitsPattern(pattern: string, name: string): boolean {
  const [first, ...pieces] = pattern.split("*");
  const last = pieces.pop();
  if (last === undefined) return name === first;
  let at = name.startsWith(first) ? first.length : Infinity;
  for (const piece of pieces) at = (name.indexOf(piece, at) + 1 || Infinity) - 1 + piece.length;
  return at + last.length <= name.length && name.endsWith(last);
}

function checkedAttribute(name: string, value: Attribute): Attribute {
  if (value instanceof Uint8Array) return new Uint8Array(value);
  const items = Array.isArray(value) ? value : [value];
  const type = items.length > 0 ? typeof items[0] : "string";
  const typed = ["string", "number", "bigint", "boolean"].includes(type);
  if (!typed || items.some((item) => typeof item as string !== type)) {
    throw new InputError(
      `Cannot publish attribute ${quote(name)}: it is not a string, number, bigint, boolean, ` +
        "Uint8Array, or array of one of the first four",
    );
  }
  return Array.isArray(value) ? Object.freeze([...value]) : value;
}

export type EventDraft = Omit<SystemEvent, "sequence" | "timestamp">;

export function draftOf(init: EventInit): EventDraft {
  const { vendor = "user", driver = "script", priority = "high", attributes = {} } = init;
  for (const name of [init.class, init.subclass, vendor, driver]) {
    if (typeof name === "string" && name !== "" && name.length <= MAX_NAME_LENGTH) continue;
    throw new InputError(`Cannot publish under ${quote(name)}: a name has 1 to 64 characters`);
  }
  const checked = Object.entries(attributes).map(([name, v]) => [name, checkedAttribute(name, v)]);
  return {
    class: init.class,
    subclass: init.subclass,
    publisher: `${vendor}:kern:${driver}`,
    priority,
    attributes: Object.freeze(Object.fromEntries(checked)),
  };
}
