// Makes dist/, the sources as JavaScript with types, when npm prepares the package. It needs only
// Node and the TypeScript that `npx -p` puts on the PATH, so it also works where there is no Deno.
import { createHash } from "node:crypto";
import fs from "node:fs";
import { createRequire } from "node:module";
import path from "node:path";
import process from "node:process";
import { fileURLToPath } from "node:url";

const LIBRARY = ["mod.ts", "fuzz/arbitraries.ts"];
const COMMAND = "fuzz/cli.ts";
/** Every module imports this one, which brings the polyfills too. */
const HOST = "packaging/deno.ts";
/** A file that a module names, with the attribute that imports it as data, if it has one. */
const REFERENCE =
  /"(\.\.?\/[^"\n]*\.\w+)"(?: with \{ type: "(\w+)" \}|, \{\s*with: \{ type: "(\w+)" \},?\s*\})?/g;

const OPTIONS = {
  target: "es2022",
  module: "esnext",
  moduleResolution: "bundler",
  lib: ["esnext"],
  types: [],
  allowImportingTsExtensions: true,
  strict: true,
};
const SOURCES = [
  "corpus",
  "deno.json",
  "fuzz",
  "lib",
  "mod.ts",
  "package.json",
  "packaging",
  "sample",
];
/** It holds the digest of the sources, and is written last, so it also marks a build as whole. */
const STAMP = "stamp";

const read = (file) => fs.readFileSync(file, "utf8");
const asJs = (file) => file.replace(/\.ts$/, ".js");

function write(file, data) {
  fs.mkdirSync(path.join("dist", path.dirname(file)), { recursive: true });
  fs.writeFileSync(path.join("dist", file), data);
}

/** Points `text` at the built files, and adds the sources that it names to `modules`. */
function linked(file, text, modules) {
  return text.replace(REFERENCE, (reference, name, type, dynamicType) => {
    const target = path.join(file, "..", name);
    if (!fs.existsSync(target)) return reference;
    if (name.endsWith(".ts")) {
      modules.add(target);
      return `"${asJs(name)}"`;
    }
    const kind = type ?? dynamicType;
    if (!kind) {
      write(target, fs.readFileSync(target));
      return reference;
    }
    const quoted = JSON.stringify(read(target));
    write(
      `${target}.js`,
      `export default ${kind === "json" ? `JSON.parse(${quoted})` : quoted};\n`,
    );
    return `"${name}.js"`;
  });
}

function buildCode(ts, options) {
  const modules = new Set([...LIBRARY, COMMAND, HOST]);
  for (const file of modules) {
    const compilerOptions = { ...options, removeComments: true };
    const { outputText } = ts.transpileModule(read(file), { fileName: file, compilerOptions });
    const code = linked(file, outputText, modules)
      .replace(/import\.meta\.resolve\(("[^"]*")\)/g, "new URL($1, import.meta.url).href")
      // Only the default export can be given a polyfill.
      .replace(/^import (\{.*\}) from ("node:crypto");/m, "import node from $2; const $1 = node;");
    const host = `./${path.relative(path.dirname(file), asJs(HOST))}`;
    write(
      asJs(file),
      file.startsWith("packaging") ? code : `import { Deno } from "${host}";\n${code}`,
    );
  }
}

/** Only of the modules that the library's types lead to. */
function buildTypes(ts, options) {
  const program = ts.createProgram(LIBRARY, {
    ...options,
    declaration: true,
    emitDeclarationOnly: true,
    noCheck: true,
  });
  const modules = new Set(LIBRARY);
  for (const file of modules) {
    const { emitSkipped, diagnostics } = program.emit(
      program.getSourceFile(file),
      (_, text) => write(file.replace(/ts$/, "d.ts"), linked(file, text, modules)),
    );
    if (emitSkipped) throw new Error(`No types for ${file}: ${diagnostics[0]?.messageText}`);
  }
}

function addTo(hash, file) {
  if (!fs.existsSync(file)) return hash;
  if (!fs.statSync(file).isDirectory()) return hash.update(file).update(fs.readFileSync(file));
  return fs.readdirSync(file).sort().map((name) => path.join(file, name)).reduce(addTo, hash);
}

function loadTypeScript() {
  const tsc = process.env.PATH.split(path.delimiter).map((folder) => path.join(folder, "tsc"))
    .find(fs.existsSync);
  if (!tsc) throw new Error("There is no tsc on the PATH: run this with `npm run prepare`");
  return createRequire(fs.realpathSync(tsc))("typescript");
}

// npm would link the global package to its temporary clone, delete that, and report success.
const { _PACOTE_NO_PREPARE_: fromGit, npm_config_global, npm_config_install_links } = process.env;
if (fromGit && npm_config_global === "true" && npm_config_install_links !== "true") {
  console.error("To install fpu-oracle globally from git, add --install-links");
  process.exit(1);
}

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const digest = SOURCES.reduce(addTo, createHash("sha256")).digest("hex");
// npm prepares a package from git twice.
if (!fs.existsSync(`dist/${STAMP}`) || read(`dist/${STAMP}`) !== digest) {
  fs.rmSync("dist", { recursive: true, force: true });
  const ts = loadTypeScript();
  const { options } = ts.convertCompilerOptionsFromJson(OPTIONS, ".");
  buildCode(ts, options);
  buildTypes(ts, options);
  write(STAMP, digest);
}
