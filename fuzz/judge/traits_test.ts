// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { DEFECTS, defectsOf } from "../../lib/rules/defects.ts";
import { modelTarget } from "./testing.ts";
import { learnTraits, probesOf } from "./traits.ts";

const mendedIn = async (target) => defectsOf((await learnTraits(target, undefined, false)).mended);

Deno.test("fixes are recognised alone and together", async () => {
  assert.deepEqual(await mendedIn(modelTarget()), []);
  assert.deepEqual(await mendedIn(modelTarget({}, ["D2", "D15", "D20"])), ["D2", "D15", "D20"]);
  const all = DEFECTS.map(({ id }) => id);
  assert.deepEqual(await mendedIn(modelTarget({}, all)), all);
});

Deno.test("a target that only fails a defect's case in another way has not mended it", async () => {
  assert.deepEqual(await mendedIn(modelTarget({ signalCopyout: () => "EIO" })), []);
});

Deno.test("--fixed is refused for a target that cannot show the defect", () => {
  const target = { name: "it", ops: ["fpregs.get"], models: ["lp64"] };
  assert.throws(() => probesOf(target, new Set(["D2"])), /Cannot tell whether D2 is fixed/);
});
