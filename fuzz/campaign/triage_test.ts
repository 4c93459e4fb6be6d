// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { Progress } from "./progress.ts";
import { Triage } from "./triage.ts";

const finding = (id, cause = "a cause") => ({
  id,
  summary: id,
  details: [],
  causes: [cause],
  caseFile: "",
});

function triageWith(investigate) {
  const [files, progress] = [new Set(), new Progress()];
  const store = {
    saveFinding: ({ id }) => files.add(id) && id,
    withdraw: (file) => files.delete(file),
  };
  const triage = new Triage(
    { call: (_, lead) => investigate(lead, files) },
    progress,
    store,
    () => {},
  );
  return {
    files,
    progress,
    take: (id) => triage.take({ signature: id, subject: 0, finding: finding(id, id) }),
  };
}

Deno.test("a finding is on disk before it is investigated, and is then replaced by the smaller one", async () => {
  const { files, take } = triageWith((lead, saved) => {
    assert.ok(saved.has(lead.finding.id));
    return { finding: finding(`small ${lead.finding.id}`) };
  });
  assert.deepEqual([await take("one"), await take("one"), await take("the same fault")], [
    true,
    false,
    false,
  ]);
  assert.deepEqual([...files], ["small one"]);
});

Deno.test("if the investigation dies, the finding stands as it was found", async () => {
  const { files, progress, take } = triageWith(() =>
    Promise.reject(new Error("A worker exited\n  at x"))
  );
  assert.equal(await take("one"), true);
  assert.deepEqual([[...files], progress.findings[0].failures], [["one"], [
    "investigating: A worker exited",
  ]]);
});
