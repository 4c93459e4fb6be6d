import { hex } from "../../lib/base/bytes.ts";
import { InputError, plural } from "../../lib/base/text.ts";
import { NEWER_ROWS } from "../../lib/cpu/profiles.ts";
import { checkSilicon } from "../silicon/check.ts";
import { Helper, illumosProfile } from "../silicon/helper.ts";
import { type Command, JSON_OPTION } from "./command.ts";
import { interruption, unlessStopped } from "./signals.ts";
import { count, say, sayJson, saySection } from "./terminal.ts";

/** An emulator is slower, and one that differs does so early. */
const DEFAULT_IMAGES = { native: 1_000_000, emulated: 50_000 };

export default {
  options: {
    under: ["COMMAND", "Run the helper in an emulator, such as 'qemu-x86_64 -cpu max' or valgrind"],
    cases: ["N", "How many images (default 1,000,000, or 50,000 under an emulator)"],
    seed: ["N", "The images' seed (default 1)"],
    profile: ["", "Only print the processor's profile, for --cpu"],
    ...JSON_OPTION,
  },
  example: "--under 'qemu-x86_64 -cpu max'",
  async run(args) {
    if (Deno.build.arch !== "x86_64") {
      throw new InputError(
        `This command runs x86-64 instructions, and this machine is ${Deno.build.arch}`,
      );
    }
    const seed = args.count("seed") ?? 1;
    const wanted = args.count("cases") ?? DEFAULT_IMAGES[args.has("under") ? "emulated" : "native"];
    await using helper = await Helper.start(args.text("under"));
    const { host } = helper;
    const profile = illumosProfile(host);
    if (args.has("profile")) {
      sayJson(profile);
      return 0;
    }

    const signal = interruption();
    const report = await checkSilicon(helper, seed, wanted, signal);
    const { images, faults, differences } = report;
    const components = host.cpu.components.filter(({ bits }) => bits & host.usable).map((
      { name },
    ) => name);
    const absent = NEWER_ROWS.map(({ name }) => name).filter((name) => !components.includes(name));
    if (args.has("json")) {
      sayJson({ processor: host.brand, profile, saves: host.saves, components, seed, ...report });
    } else {
      say(
        `${host.brand}: XCR0 ${hex(host.cpu.xcr0)}, MXCSR_MASK ${hex(host.cpu.mxcsrMask)}, ${
          host.saves.join(" ")
        }`,
        `Checked: ${["x87", "sse", ...components].join(" ")}${
          absent.length > 0 ? `. Not available here: ${absent.join(" ")}` : ""
        }`,
      );
      for (const { text, count, steps } of differences) {
        saySection(`\n${text}`, [...steps, `seen in  ${plural(count, "image")}`]);
      }
      say(
        `\n${plural(images, "image")} of seed ${seed}, ${count(faults)} of them faulting: ${
          plural(differences.length, "difference")
        }`,
      );
    }
    return unlessStopped(signal, differences.length > 0 ? 1 : 0);
  },
} satisfies Command;
