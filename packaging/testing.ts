// What the tests of the ways to install share.
import { statOf } from "../fuzz/host/files.ts";
import { assertExit, FPU_C, hasProgram, ROOT, start } from "../fuzz/host/testing.ts";

const SAMPLE = `${ROOT}sample/kernel.c`;
/** Any kernel that has no finding, or "" if none can be compiled. */
export const SOME_KERNEL: string = hasProgram("cc") && statOf(SAMPLE) ? SAMPLE : FPU_C;

/** Commits the checkout, as it is now, to a new repository `origin.git` that a web server can serve. */
export async function snapshotIn(folder: string): Promise<void> {
  const script = `git init -q --bare origin.git && export GIT_DIR="$PWD/origin.git" &&
    git --work-tree="$0" add -A &&
    git --work-tree="$0" -c user.name=test -c user.email=test@example.com commit -qm snapshot &&
    git repack -qad && git update-server-info`;
  assertExit(await start(folder, ["sh", "-c", script, ROOT]).done, 0);
}
