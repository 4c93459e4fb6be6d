// System events, after ddi_log_sysevent(9F), sysevent_bind_handle(3SYSEVENT) and libfmevent.
import { AsyncLocalStorage } from "node:async_hooks";
import { InputError, quote } from "../base/text.ts";
import { Condition } from "./condition.ts";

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

/** A subscriber's connection to a channel. */
export interface EventHandle {
  /**
   * Calls `handler` for each later event whose `class` or `class.subclass` fits the pattern, in
   * which `*` stands for any text. The next event waits for a promise that the handler returns.
   */
  subscribe(pattern: string, handler: (event: SystemEvent) => unknown): void;
  /** The same subscription for `for await`. The loop ends on unsubscribe or unbind. */
  events(pattern: string): AsyncIterableIterator<SystemEvent>;
  /** Ends the subscription with exactly this pattern. */
  unsubscribe(pattern: string): void;
  /** Ends every subscription. No event is delivered once this has returned. */
  unbind(): void;
}

const MAX_NAME_LENGTH = 64;

/** `*` is the only wildcard. Taking each piece at its first place never needs a second try. */
function fits(pattern: string, name: string): boolean {
  const [first, ...pieces] = pattern.split("*");
  const last = pieces.pop();
  if (last === undefined) return name === first;
  let at = name.startsWith(first) ? first.length : Infinity;
  for (const piece of pieces) at = (name.indexOf(piece, at) + 1 || Infinity) - 1 + piece.length;
  return at + last.length <= name.length && name.endsWith(last);
}

function checkedAttribute(name: string, value: Attribute): Attribute {
  if (value instanceof Uint8Array) return value.slice();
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

type Draft = Omit<SystemEvent, "sequence" | "timestamp">;

function draftOf(init: EventInit): Draft {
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

interface Subscription {
  readonly pattern: string;
  /** Only events after this one are delivered. */
  readonly since: number;
  readonly deliver: (event: SystemEvent) => unknown;
}

/**
 * A bounded queue of events, delivered in order to whoever has subscribed.
 *
 * ```ts
 * import assert from "node:assert/strict";
 * import { EventChannel } from "@fpu-oracle/fpu-oracle";
 *
 * const channel = new EventChannel();
 * const seen: string[] = [];
 * channel.bind().subscribe("lab.*", (event) => seen.push(event.subclass));
 * await channel.publish({ class: "lab", subclass: "ready" });
 * await channel.drain();
 * assert.deepEqual(seen, ["ready"]);
 * ```
 */
export class EventChannel {
  /** How many low-priority events found the queue full. */
  dropped = 0;
  /** How many times a handler threw. */
  handlerErrors = 0;
  readonly #capacity: number;
  readonly #onError: ((error: unknown, event: SystemEvent) => void) | undefined;
  readonly #queue: SystemEvent[] = [];
  readonly #sleepers: { draft: Draft; resolve: (result: Published) => void }[] = [];
  readonly #subscriptions = new Set<Subscription>();
  readonly #condition = new Condition();
  readonly #inHandler = new AsyncLocalStorage<boolean>();
  #sequence = 0;
  #dispatching = false;

  /** `capacity` is 256 by default. `onError` hears of each handler that throws. */
  constructor(
    options: { capacity?: number; onError?(error: unknown, event: SystemEvent): void } = {},
  ) {
    this.#capacity = options.capacity ?? 256;
    this.#onError = options.onError;
    if (!(this.#capacity >= 1)) throw new InputError("An event queue holds at least one event");
  }

  /** DDI_NOSLEEP: gets DDI_EBUSY if the queue is full. */
  tryPublish(event: EventInit): Published {
    const draft = draftOf(event);
    if (this.#queue.length < this.#capacity) return this.#enqueue(draft);
    if (draft.priority === "low") this.dropped++;
    return { status: "DDI_EBUSY" };
  }

  /** DDI_SLEEP: waits for room. A handler would wait for itself, so it gets DDI_ECONTEXT. */
  publish(event: EventInit): Promise<Published> {
    return new Promise((resolve) => {
      const draft = draftOf(event);
      if (this.#queue.length < this.#capacity) resolve(this.#enqueue(draft));
      else if (this.#inHandler.getStore()) resolve({ status: "DDI_ECONTEXT" });
      else this.#sleepers.push({ draft, resolve });
    });
  }

  /** Resolves once everything published so far has been delivered. */
  drain(): Promise<void> {
    return this.#condition.until(() => !this.#dispatching);
  }

  /** A new handle with no subscriptions. */
  bind(): EventHandle {
    const own = new Map<string, Subscription>();
    let bound = true;
    const add = (pattern: string, deliver: Subscription["deliver"]): Subscription => {
      if (!bound) throw new InputError("Cannot subscribe with a handle that is unbound");
      if (typeof deliver !== "function") throw new InputError("Cannot subscribe without a handler");
      if (own.has(pattern)) throw new InputError(`Already subscribed to ${quote(pattern)}`);
      const subscription = { pattern, since: this.#sequence, deliver };
      own.set(pattern, subscription);
      this.#subscriptions.add(subscription);
      return subscription;
    };
    const unsubscribe = (pattern: string): void => {
      if (!own.has(pattern)) throw new InputError(`Not subscribed to ${quote(pattern)}`);
      this.#subscriptions.delete(own.get(pattern)!);
      own.delete(pattern);
      this.#condition.changed();
    };
    return {
      subscribe: (pattern, handler) => void add(pattern, handler),
      events: (pattern) => this.#iterate((deliver) => add(pattern, deliver), unsubscribe),
      unsubscribe,
      unbind: () => {
        bound = false;
        for (const pattern of own.keys()) unsubscribe(pattern);
      },
    };
  }

  /** Buffers as many events as the queue does, and then holds the queue up. */
  #iterate(
    add: (deliver: Subscription["deliver"]) => Subscription,
    unsubscribe: (pattern: string) => void,
  ): AsyncIterableIterator<SystemEvent> {
    const buffer: SystemEvent[] = [];
    const ended = () => !this.#subscriptions.has(subscription);
    const subscription = add((event) => {
      buffer.push(event);
      this.#condition.changed();
      return this.#condition.until(() => ended() || buffer.length < this.#capacity);
    });
    const done = { done: true, value: undefined } as const;
    const iterator: AsyncIterableIterator<SystemEvent> = {
      [Symbol.asyncIterator]: () => iterator,
      next: async () => {
        while (!ended() && buffer.length === 0) {
          await this.#condition.until(() => ended() || buffer.length > 0);
        }
        if (ended()) return done;
        const value = buffer.shift()!;
        this.#condition.changed();
        return { done: false, value };
      },
      return: () => {
        if (!ended()) unsubscribe(subscription.pattern);
        return Promise.resolve(done);
      },
    };
    return iterator;
  }

  #enqueue(draft: Draft): Published {
    const sequence = ++this.#sequence;
    const nanoseconds = (milliseconds: number) => BigInt(Math.round(milliseconds * 1e3)) * 1000n;
    const timestamp = nanoseconds(performance.timeOrigin) + nanoseconds(performance.now());
    this.#queue.push(Object.freeze({ sequence, timestamp, ...draft }));
    if (!this.#dispatching) {
      this.#dispatching = true;
      queueMicrotask(() => this.#dispatch());
    }
    return { status: "DDI_SUCCESS", sequence, timestamp };
  }

  async #dispatch(): Promise<void> {
    for (let event; (event = this.#queue.shift());) {
      const sleeper = this.#sleepers.shift();
      sleeper?.resolve(this.#enqueue(sleeper.draft));
      for (const subscription of this.#subscriptions) await this.#deliver(subscription, event);
    }
    this.#dispatching = false;
    this.#condition.changed();
  }

  async #deliver(subscription: Subscription, event: SystemEvent): Promise<void> {
    const { pattern, since, deliver } = subscription;
    const wanted = fits(pattern, event.class) || fits(pattern, `${event.class}.${event.subclass}`);
    if (!wanted || event.sequence <= since) return;
    let finished = false;
    const run = async () => await this.#inHandler.run(true, deliver, event);
    run().catch((error) => {
      this.handlerErrors++;
      this.#onError?.(error, event);
    }).catch(() => {}).finally(() => {
      finished = true;
      this.#condition.changed();
    });
    // A handler that never finishes stops holding the queue up once it is unsubscribed.
    await this.#condition.until(() => finished || !this.#subscriptions.has(subscription));
  }
}
