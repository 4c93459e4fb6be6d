import { MODELS } from "../../lib/abi/constants.ts";
import { InputError, oneOf, plural, within } from "../../lib/base/text.ts";
import { BUFFER_KINDS, type BufferKind } from "../../lib/buffers/map.ts";
import { MAX_DUMP_BYTES } from "../../lib/dumps/dump.ts";
import { type Core, isElf, type ReadAt, readCore } from "../../lib/explain/core.ts";
import {
  compareRegisters,
  explain,
  type ExplainOptions,
  type Explanation,
} from "../../lib/explain/explain.ts";
import { type ExplainedThread, explainThreads } from "../../lib/explain/threads.ts";
import {
  type Buffers,
  type FcfFile,
  isFcf,
  MAX_FCF_BYTES,
} from "../../lib/facilities/fcf/format.ts";
import { readFcf } from "../../lib/facilities/fcf/read.ts";
import { OK } from "../../lib/rules/outcome.ts";
import { attempt, isStandardInput, readFile, readToEnd } from "../host/files.ts";
import { type Arguments, type Command, JSON_OPTION } from "./command.ts";
import { sayCheckpoint, sayExplanation, showRegister } from "./explain_text.ts";
import { say, sayJson, saySection, table } from "./terminal.ts";

const OTHER_NAMES: Record<string, BufferKind> = {
  xregs: "prxregset",
  prxregset_t: "prxregset",
  uc_xsave: "uc_xsave_t",
  ucx: "uc_xsave_t",
  context: "ucontext",
  ucontext_t: "ucontext",
  fpregs: "fpregset",
  fpregset_t: "fpregset",
  fxsave: "xsave",
};
const MAGIC_BYTES = 4;
/** How much of a core that comes through a pipe is kept, to find its notes in. */
const MAX_PIPED_CORE = 256 << 20;

interface ByteStream {
  readSync(into: Uint8Array): number | null;
}

function readUpTo(source: ByteStream, length: number): Uint8Array {
  const bytes = new Uint8Array(length);
  let filled = 0;
  for (let count; filled < length && (count = source.readSync(bytes.subarray(filled)));) {
    filled += count;
  }
  return bytes.subarray(0, filled);
}

/** The source again from its start, given the bytes that were already taken from it. */
function rewound(start: Uint8Array, source: ByteStream): ByteStream {
  let pending = start;
  return {
    readSync(into) {
      if (pending.length === 0) return source.readSync(into);
      const piece = pending.subarray(0, into.length);
      into.set(piece);
      pending = pending.subarray(piece.length);
      return piece.length;
    },
  };
}

function coreReader(file: Deno.FsFile | undefined, whole: ByteStream): ReadAt {
  const stat = file?.statSync();
  if (!stat?.isFile) {
    const start = readUpTo(whole, MAX_PIPED_CORE);
    return (offset, length) => start.subarray(offset, offset + length);
  }
  return (offset, length) => {
    file!.seekSync(Math.min(offset, stat.size), Deno.SeekMode.Start);
    return readUpTo(file!, length);
  };
}

type Explained =
  | { kind: "buffer"; explanation: Explanation }
  | { kind: "core"; system: Core["system"]; threads: ExplainedThread[] }
  | { kind: "checkpoint"; file: FcfFile };

function explainFile(path: string, options: ExplainOptions): Explained {
  const name = path === "-" ? "standard input" : path;
  return attempt("read", name, (): Explained => {
    using file = path === "-" || isStandardInput(path) ? undefined : Deno.openSync(path);
    const magic = readUpTo(file ?? Deno.stdin, MAGIC_BYTES);
    const whole = rewound(magic, file ?? Deno.stdin);
    if (isElf(magic) && !options.as) {
      return within(name, () => {
        const core = readCore(coreReader(file, whole));
        return { kind: "core", system: core.system, threads: explainThreads(core, options.cpu) };
      });
    }
    const isCheckpoint = isFcf(magic) && !options.as;
    const bytes = readToEnd(whole, name, isCheckpoint ? MAX_FCF_BYTES : MAX_DUMP_BYTES);
    return within(
      name,
      () =>
        isCheckpoint
          ? { kind: "checkpoint", file: readFcf(bytes) }
          : { kind: "buffer", explanation: explain(bytes, options) },
    );
  });
}

function checkpointJson({ module, cases, ...rest }: FcfFile): object {
  const sizes = (buffers: Buffers) =>
    [...buffers].map(([name, { length }]) => ({ name, size: length }));
  return {
    kind: "checkpoint",
    ...rest,
    generation: Number(rest.generation),
    module: { ...module, buffers: sizes(module.buffers) },
    cases: cases.map((c) => ({ ...c, buffers: sizes(c.buffers) })),
  };
}

function statusOf(explanations: readonly Explanation[]): number {
  return explanations.every(({ errno }) => errno === OK) ? 0 : 1;
}

function showOne(path: string, explained: Explained, json: boolean): number {
  if (explained.kind === "checkpoint") {
    if (json) sayJson(checkpointJson(explained.file));
    else sayCheckpoint(path, explained.file);
    return 0;
  }
  if (explained.kind === "buffer") {
    if (json) sayJson(explained.explanation);
    else sayExplanation(path, explained.explanation);
    return statusOf([explained.explanation]);
  }
  if (json) sayJson(explained);
  else {
    say(`${path}: ${explained.system} core, ${plural(explained.threads.length, "thread")}`);
    for (const thread of explained.threads) sayExplanation(`\nlwp ${thread.lwp}`, thread);
  }
  return statusOf(explained.threads);
}

function showDifference(paths: readonly string[], options: ExplainOptions, json: boolean): number {
  const [a, b] = paths.map((path) => {
    const explained = explainFile(path, options);
    if (explained.kind === "buffer") return explained.explanation;
    throw new InputError(`${path} is a ${explained.kind}; only two buffers can be compared`);
  });
  const differences = compareRegisters(a, b);
  if (json) sayJson({ a, b, differences });
  else {
    sayExplanation(`- ${paths[0]}`, a, true);
    sayExplanation(`+ ${paths[1]}`, b, true);
    const rows = differences.flatMap(({ register, a, b }) => [
      ["-", register, showRegister(register, a)],
      ["+", register, showRegister(register, b)],
    ]);
    saySection(
      `${plural(differences.length, "difference")} in the registers that both hold`,
      table(rows),
    );
  }
  return statusOf([a, b]);
}

function optionsOf(args: Arguments): ExplainOptions {
  return {
    as: args.read(
      "as",
      (name) =>
        oneOf("kind", Object.hasOwn(OTHER_NAMES, name) ? OTHER_NAMES[name] : name, BUFFER_KINDS),
    ),
    model: args.read("model", (name) => oneOf("model", name.toLowerCase(), MODELS)),
    cpu: args.cpu(),
    words: args.read("words", (order) => oneOf("order", order, ["little", "bytes"] as const)),
    xsave: args.read("xsave", (path) => readFile(path, MAX_DUMP_BYTES)),
  };
}

export default {
  operands: "FILE [FILE]",
  options: {
    as: ["KIND", `Skip the guess: ${BUFFER_KINDS.join(", ")}`],
    cpu: ["NAME", "A name, or a profile as JSON or in a file (default: inferred)"],
    model: ["MODEL", "The process's data model: lp64 or ilp32"],
    xsave: ["FILE", "For a ucontext, the uc_xsave_t that it points to"],
    words: ["ORDER", "How to read groups of digits: little (numbers) or bytes (as written)"],
    ...JSON_OPTION,
  },
  example: "xregs.bin --cpu zen4",
  run(args) {
    const paths = args.operands;
    if (paths.length < 1 || paths.length > 2) {
      throw new InputError(
        "Give a buffer, a core or a checkpoint, or two buffers to compare; - is standard input",
      );
    }
    const [options, json] = [optionsOf(args), args.has("json")];
    return paths.length === 1
      ? showOne(paths[0], explainFile(paths[0], options), json)
      : showDifference(paths, options, json);
  },
} satisfies Command;
