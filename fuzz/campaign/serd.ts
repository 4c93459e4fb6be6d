/** How many deaths of a target, within how many seconds, stop a campaign. */
export interface CrashLimit {
  /** N. */
  count: number;
  /** T. */
  seconds: number;
}

export const MAX_CRASH_COUNT = 10_000;
export const DEFAULT_CRASH_LIMIT: CrashLimit = { count: 20, seconds: 60 };

/** A soft error rate discriminator, as in illumos's fault manager: it fires on N events in time T. */
export class Serd {
  /** `times` are the events still within the window, in milliseconds since 1970. */
  constructor(readonly limit: CrashLimit, public times: number[] = []) {}

  /** Whether the engine fires. */
  record(time: number): boolean {
    const all = [...this.times, time].sort((a, b) => a - b);
    this.times = all.filter((one) => all.at(-1)! - one <= 1000 * this.limit.seconds).slice(
      -this.limit.count,
    );
    return this.times.length >= this.limit.count;
  }
}
