import { toJson } from "../../lib/cases/write.ts";
import type { EventChannel } from "../../lib/facilities/events.ts";
import { attempt, standardOutputAt, writeAll } from "../host/files.ts";

/** Appends each event to a file as a line of JSON, until a write fails. The caller ends the log. */
export function logTo(events: EventChannel, path: string): Disposable {
  const stream = standardOutputAt(path);
  const file = stream ??
    attempt("write", path, () => Deno.openSync(path, { create: true, append: true }));
  const handle = events.bind();
  handle.subscribe("*", (event) => {
    try {
      attempt("write", path, () => writeAll(file, `${toJson(event)}\n`));
    } catch (error) {
      handle.unbind();
      throw error;
    }
  });
  return { [Symbol.dispose]: () => stream ? undefined : file.close() };
}
