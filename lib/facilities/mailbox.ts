import type { Condition } from "./condition.ts";
import type { SystemEvent } from "./event.ts";

export interface Subscription {
  readonly pattern: string;
  readonly deliver: (event: SystemEvent) => unknown;
}

/** A handle that has spent this long on one event no longer holds publishers up. */
export const STUCK_MILLISECONDS = 1000;

/** One handle's events, which are delivered one at a time whatever other handles do. */
export class Mailbox {
  readonly subscriptions = new Map<string, Subscription>();
  readonly #queue: { event: SystemEvent; to: readonly Subscription[] }[] = [];
  #busySince: number | undefined;

  constructor(
    private readonly condition: Condition,
    private readonly deliver: (subscription: Subscription, event: SystemEvent) => Promise<void>,
  ) {}

  get length(): number {
    return this.#queue.length;
  }

  get isIdle(): boolean {
    return this.#busySince === undefined;
  }

  get isStuck(): boolean {
    return performance.now() - (this.#busySince ?? Infinity) > STUCK_MILLISECONDS;
  }

  post(event: SystemEvent, to: readonly Subscription[]): void {
    this.#queue.push({ event, to });
    if (!this.isIdle) return;
    this.#busySince = performance.now();
    queueMicrotask(() => this.#dispatch());
  }

  async #dispatch(): Promise<void> {
    for (let letter; (letter = this.#queue.shift());) {
      this.#busySince = performance.now();
      this.condition.changed();
      for (const subscription of letter.to) {
        const isEnded = () => this.subscriptions.get(subscription.pattern) !== subscription;
        if (isEnded()) continue;
        let isFinished = false;
        this.deliver(subscription, letter.event).catch(() => {}).finally(() => {
          isFinished = true;
          this.condition.changed();
        });
        // A handler that never finishes stops holding the queue up once it is unsubscribed.
        await this.condition.until(() => isFinished || isEnded());
      }
    }
    this.#busySince = undefined;
    this.condition.changed();
  }
}
