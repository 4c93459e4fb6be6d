// Finds the hunks behind a finding, by building the base with some of them and running its case.
import { join } from "node:path";
import type { Found, Location } from "../findings/finding.ts";
import { find, showsLike } from "../findings/investigate.ts";
import { CompileError } from "../host/compiler.ts";
import type { Subject } from "../judge/subject.ts";
import { buildKernelIn } from "../kernel/build.ts";
import type { Build } from "../kernel/checks.ts";
import type { Label } from "../kernel/code_map.ts";
import type { KernelSource } from "../kernel/source.ts";
import { tokenise } from "../kernel/tokens.ts";
import { kernelTarget } from "../targets/kernel.ts";
import { fewest } from "./fewest.ts";
import { type Hunk, hunksBetween, rangeOf, textOfHunk, withHunks } from "./hunks.ts";

/** After this, no more is built for a finding, and the hunks that are left are all named. */
const MAX_MILLISECONDS = 12_000;
const MAX_LINES_SHOWN = 12;

export class Locator {
  readonly #hunks: readonly Hunk[];
  readonly #folder = Deno.makeTempDirSync({ prefix: "fpu-oracle-" });
  /** By build and hunks: the library's path, or undefined if it does not compile. */
  readonly #built = new Map<string, Promise<string | undefined>>();
  /** One fault gives several findings, so what was blamed before is tried first. */
  readonly #blamed = new Set<Hunk>();

  constructor(private readonly target: KernelSource, private readonly base: KernelSource) {
    this.#hunks = hunksBetween(base.text, target.text);
    globalThis.addEventListener("unload", () => Deno.removeSync(this.#folder, { recursive: true }));
  }

  #build(
    hunks: readonly Hunk[],
    build: Build,
    isChecked: boolean,
    mayBuild: boolean,
  ): Promise<string | undefined> | undefined {
    const key = `${build} ${isChecked} ${hunks.map((hunk) => this.#hunks.indexOf(hunk)).sort()}`;
    if (mayBuild && !this.#built.has(key)) {
      const source = { ...this.target, text: withHunks(this.base.text, this.target.text, hunks) };
      const built = buildKernelIn(
        join(this.#folder, String(this.#built.size)),
        source,
        [build],
        isChecked,
      );
      this.#built.set(
        key,
        built.then(
          ([path]) => path,
          (error) => error instanceof CompileError ? undefined : Promise.reject(error),
        ),
      );
    }
    return this.#built.get(key);
  }

  /** Those that the step at fault ran, then those that the case ran, then those with no code, then the rest. */
  #byLikelihood(
    ran: readonly (readonly Label[])[],
    culprit: number,
    all: readonly Label[],
  ): Hunk[] {
    const [inStep, inCase, withCode] = [ran[culprit + 1] ?? [], ran.flat(), all]
      .map((labels) => new Set(labels.flatMap(({ lines = [] }) => lines)));
    const rank = (hunk: Hunk) => {
      const { from, to } = rangeOf(hunk);
      const touches = (lines: Set<number>, margin = 0) =>
        [...lines].some((line) => line >= from - margin && line <= to + margin);
      // A line with no code may be part of a statement that began a little earlier.
      const margin = touches(withCode) ? 0 : 2;
      return touches(inStep, margin) ? 1 : touches(inCase, margin) ? 2 : margin ? 3 : 4;
    };
    const ranks = new Map(this.#hunks.map((hunk) => [hunk, rank(hunk)]));
    return this.#hunks.toSorted((a, b) => ranks.get(a)! - ranks.get(b)!);
  }

  async locate({ c, problem }: Found, subject: Subject, culprit: number): Promise<Location> {
    const { target, base } = this;
    const [deadline, matches] = [Date.now() + MAX_MILLISECONDS, showsLike(problem)];
    // The checks double the time to compile, and only a crash or a rerun needs them.
    const isChecked = problem.run.rerun !== undefined || problem.violation?.aspect === "crash";
    let turn: Promise<unknown> = Promise.resolve();
    const shows = async (hunks: readonly Hunk[]) => {
      const path = await this.#build(
        hunks,
        subject.target.build!,
        isChecked,
        Date.now() < deadline,
      );
      // Libraries must be closed in the order of a stack, so one is loaded at a time.
      return await (turn = turn.then(async () => {
        const partial = path && kernelTarget(path);
        try {
          return partial
            ? await find({ ...subject, target: partial }, c, matches) !== undefined
            : undefined;
        } finally {
          if (partial) await partial.close!();
        }
      })) as boolean | undefined;
    };

    const hasOtherHeaders = JSON.stringify([target.headers, target.neighbours]) !==
      JSON.stringify([base.headers, base.neighbours]);
    if (this.#hunks.length === 0 || hasOtherHeaders && await shows([])) {
      return { hunks: [], lines: ["none of fpu.c: it comes from a change to the headers"] };
    }
    const { labels, ran } = subject.target.trace!(c);
    const likeliest = this.#byLikelihood(ran, culprit, labels);
    const ordered = [
      ...new Set([...likeliest.filter((one) => this.#blamed.has(one)), ...likeliest]),
    ];
    // The hunks of one function often compile only together.
    const tokens = tokenise(target.text);
    const ownerOf = (hunk: Hunk) =>
      tokens.find(({ line }) => line > hunk.target.start)?.owner ?? hunk;
    const groups = await fewest(
      [...Map.groupBy(ordered, ownerOf).values()],
      (some) => shows(some.flat()),
    );
    const needed = groups.some((group) => group.length > 1)
      ? await fewest(ordered.filter((hunk) => groups.flat().includes(hunk)), shows)
      : groups.flat();
    const hunks = likeliest.filter((hunk) => needed.includes(hunk));
    for (const hunk of hunks) this.#blamed.add(hunk);

    const lines = hunks.flatMap((hunk) => {
      const [{ from, to }, text] = [rangeOf(hunk), textOfHunk(base.text, target.text, hunk)];
      const more = text.length > MAX_LINES_SHOWN ? ["..."] : [];
      return [
        `${target.path}:${from}${to > from ? `-${to}` : ""}`,
        ...text.slice(0, MAX_LINES_SHOWN),
        ...more,
      ];
    });
    if (Date.now() > deadline) {
      lines.push("The search ran out of time, so fewer hunks may be enough.");
    }
    const [owner, { from: line }] = [ownerOf(hunks[0]), rangeOf(hunks[0])];
    const place = labels.find((label) => label.function === owner);
    return { hunks: hunks.map(rangeOf), lines, place: place && { ...place, line } };
  }
}
