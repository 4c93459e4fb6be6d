// @ts-nocheck: these tests have no type annotations
import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { processTest, ROOT, textOf } from "./host/testing.ts";

function sourcesIn(folder) {
  return [...Deno.readDirSync(join(ROOT, folder))].flatMap(({ name, isDirectory }) =>
    isDirectory
      ? sourcesIn(join(folder, name))
      : /(?<!_test|testing)\.ts$/.test(name)
      ? [join(folder, name)]
      : []
  );
}

processTest("no folder imports one that imports it, however indirectly", () => {
  const roomOf = (file) => dirname(file).split("/").slice(0, 2).join("/");
  const imports = new Map();
  for (const file of ["lib", "fuzz"].flatMap(sourcesIn)) {
    const rooms = [...textOf(join(ROOT, file)).matchAll(/(?:from |import\()"(\.[^"]*)"/g)].map((
      [, path],
    ) => roomOf(join(dirname(file), path)));
    imports.set(
      roomOf(file),
      new Set([
        ...imports.get(roomOf(file)) ?? [],
        ...rooms.filter((room) => room !== roomOf(file)),
      ]),
    );
  }
  const visit = (path) => {
    for (const room of imports.get(path.at(-1)) ?? []) {
      assert.ok(
        !path.includes(room) && !(path[0].startsWith("lib") && room.startsWith("fuzz")),
        [...path, room].join(" > "),
      );
      if (!cleared.has(room)) visit([...path, room]);
    }
    cleared.add(path.at(-1));
  };
  const cleared = new Set();
  for (const room of imports.keys()) visit([room]);
});
