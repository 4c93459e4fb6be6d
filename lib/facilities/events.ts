// System events, after ddi_log_sysevent(9F), sysevent_bind_handle(3SYSEVENT) and libfmevent.
import { AsyncLocalStorage } from "node:async_hooks";
import { InputError, quote } from "../base/text.ts";
import { Condition } from "./condition.ts";
import {
  draftOf,
  type EventDraft,
  type EventInit,
  fitsPattern,
  type Published,
  type SystemEvent,
} from "./event.ts";
import { Mailbox, STUCK_MILLISECONDS, type Subscription } from "./mailbox.ts";

/** A subscriber's connection to a channel. */
export interface EventHandle {
  /**
   * Calls `handler` for each later event whose `class` or `class.subclass` fits the pattern, in
   * which `*` stands for any text. This handle's next event waits for a promise that the handler returns.
   */
  subscribe(pattern: string, handler: (event: SystemEvent) => unknown): void;
  /** The same subscription for `for await`. The loop ends on unsubscribe or unbind. */
  events(pattern: string): AsyncIterableIterator<SystemEvent>;
  /** Ends the subscription with exactly this pattern. */
  unsubscribe(pattern: string): void;
  /** Ends every subscription. No event is delivered once this has returned. */
  unbind(): void;
}

/** A stuck handle keeps this many queues' worth of events before it loses any. */
const BACKLOG = 256;

/**
 * Delivers events in order to whoever has subscribed. Each handle has a bounded queue of its own.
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
  /** How many low-priority events found a queue full, or were lost by a handle that is stuck. */
  dropped = 0;
  /** How many times a handler threw. */
  handlerErrors = 0;
  readonly #capacity: number;
  readonly #onError: ((error: unknown, event: SystemEvent) => void) | undefined;
  readonly #mailboxes = new Set<Mailbox>();
  readonly #sleepers: { draft: EventDraft; resolve: (result: Published) => void }[] = [];

  readonly #condition = new Condition();
  /** A timer that a handler starts inherits this, and may fire after the handler has ended. */
  readonly #handler = new AsyncLocalStorage<{ isRunning: boolean }>();
  #isWaking = false;
  #sequence = 0;

  /** `capacity` is 256 by default. `onError` hears of each handler that throws. */
  constructor(
    options: { capacity?: number; onError?(error: unknown, event: SystemEvent): void } = {},
  ) {
    this.#capacity = options.capacity ?? 256;
    this.#onError = options.onError;
    if (!(this.#capacity >= 1)) throw new InputError("An event queue holds at least one event");
  }

  get #hasRoom(): boolean {
    return [...this.#mailboxes].every((box) => box.length < this.#capacity || box.isStuck);
  }

  /** DDI_NOSLEEP: gets DDI_EBUSY if a queue is full. */
  tryPublish(event: EventInit): Published {
    const draft = draftOf(event);
    if (this.#hasRoom && this.#sleepers.length === 0) return this.#enqueue(draft);
    if (draft.priority === "low") this.dropped++;
    return { status: "DDI_EBUSY" };
  }

  /** DDI_SLEEP: waits for room. A handler might wait for itself, so it gets DDI_ECONTEXT instead. */
  publish(event: EventInit): Promise<Published> {
    return new Promise((resolve) => {
      const draft = draftOf(event);
      if (this.#hasRoom && this.#sleepers.length === 0) return resolve(this.#enqueue(draft));
      if (this.#handler.getStore()?.isRunning) return resolve({ status: "DDI_ECONTEXT" });
      this.#sleepers.push({ draft, resolve });
      if (!this.#isWaking) this.#wakeSleepers();
    });
  }

  /** Resolves once everything published so far has been delivered, if need be but for stuck handles. */
  drain({ skipStuck = false }: { skipStuck?: boolean } = {}): Promise<void> {
    const isDone = () =>
      this.#sleepers.length === 0 &&
      [...this.#mailboxes].every((box) => box.isIdle || skipStuck && box.isStuck);
    return skipStuck ? this.#watchUntil(isDone) : this.#condition.until(isDone);
  }

  /** A new handle with no subscriptions. */
  bind(): EventHandle {
    const box = new Mailbox(
      this.#condition,
      (subscription, event) => this.#deliver(subscription, event),
    );
    const own = box.subscriptions;
    let bound = true;
    const add = (pattern: string, deliver: Subscription["deliver"]): () => boolean => {
      if (!bound) throw new InputError("Cannot subscribe with a handle that is unbound");
      if (typeof deliver !== "function") throw new InputError("Cannot subscribe without a handler");
      if (own.has(pattern)) throw new InputError(`Already subscribed to ${quote(pattern)}`);
      const subscription = { pattern, deliver };
      own.set(pattern, subscription);
      this.#mailboxes.add(box);
      return () => own.get(pattern) !== subscription;
    };
    const unsubscribe = (pattern: string): void => {
      if (!own.has(pattern)) throw new InputError(`Not subscribed to ${quote(pattern)}`);
      own.delete(pattern);
      if (own.size === 0) this.#mailboxes.delete(box);
      this.#condition.changed();
    };
    return {
      subscribe: (pattern, handler) => void add(pattern, handler),
      events: (pattern) =>
        this.#iterate((deliver) => add(pattern, deliver), () => unsubscribe(pattern)),
      unsubscribe,
      unbind: () => {
        bound = false;
        for (const pattern of own.keys()) unsubscribe(pattern);
      },
    };
  }

  /** Buffers as many events as the queue does, and then holds its handle's queue up. */
  #iterate(
    add: (deliver: Subscription["deliver"]) => () => boolean,
    unsubscribe: () => void,
  ): AsyncIterableIterator<SystemEvent> {
    const buffer: SystemEvent[] = [];
    const ended: () => boolean = add((event) => {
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
        if (!ended()) unsubscribe();
        return Promise.resolve(done);
      },
    };
    return iterator;
  }

  #enqueue(draft: EventDraft): Published {
    const sequence = ++this.#sequence;
    const nanoseconds = (milliseconds: number) => BigInt(Math.round(milliseconds * 1e3)) * 1000n;
    const timestamp = nanoseconds(performance.timeOrigin) + nanoseconds(performance.now());
    const event = Object.freeze({ sequence, timestamp, ...draft });
    const isWanted = ({ pattern }: Subscription) =>
      fitsPattern(pattern, event.class) || fitsPattern(pattern, `${event.class}.${event.subclass}`);
    for (const box of this.#mailboxes) {
      if (box.length >= BACKLOG * this.#capacity) this.dropped++;
      else box.post(event, [...box.subscriptions.values()].filter(isWanted));
    }
    return { status: "DDI_SUCCESS", sequence, timestamp };
  }

  /** Waits for something that may come about by a handle becoming stuck. */
  async #watchUntil(holds: () => boolean): Promise<void> {
    if (holds()) return;
    const timer = setInterval(() => this.#condition.changed(), STUCK_MILLISECONDS / 4);
    await this.#condition.until(holds);
    clearInterval(timer);
  }

  async #wakeSleepers(): Promise<void> {
    this.#isWaking = true;
    while (this.#sleepers.length > 0) {
      await this.#watchUntil(() => this.#hasRoom);
      const { draft, resolve } = this.#sleepers.shift()!;
      resolve(this.#enqueue(draft));
    }
    this.#isWaking = false;
    this.#condition.changed();
  }

  async #deliver({ deliver }: Subscription, event: SystemEvent): Promise<void> {
    const handler = { isRunning: true };
    try {
      await this.#handler.run(handler, deliver, event);
    } catch (error) {
      this.handlerErrors++;
      this.#onError?.(error, event);
    } finally {
      handler.isRunning = false;
    }
  }
}
