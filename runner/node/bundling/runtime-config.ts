import { readFile } from "node:fs/promises";
import { basename } from "node:path";
import { type AnyNode, parse, type Program } from "acorn";
import type { Plugin } from "esbuild";

const BUILD_PACKAGE = /^@trigger\.dev\/(build(\/|$)|[\w-]+\/extension$)/;
const INERT = "inert";
/** Has every name, and takes any call. esbuild reads a CommonJS module's names through its prototype. */
const INERT_MODULE = `const inert = new Proxy(() => {}, {
  get: (_, key) => (key === Symbol.iterator ? () => [].values() : key === "then" ? undefined : inert),
  apply: () => inert,
});
module.exports = Object.create(inert);`;

function propertyOf(
  node: AnyNode | undefined,
  name: string,
): Extract<AnyNode, { type: "Property" }> | undefined {
  if (node?.type !== "ObjectExpression") return undefined;
  return node.properties
    .filter((property) => property.type === "Property")
    .find(({ key }) => (key.type === "Identifier" ? key.name : Reflect.get(key, "value")) === name);
}

/** The values that a module declares or exports at its top level, with calls such as `defineConfig` unwrapped. */
function topLevelValues({ body }: Program): AnyNode[] {
  const valuesOf = (node: AnyNode | null | undefined): AnyNode[] => {
    if (node?.type === "ExportDefaultDeclaration" || node?.type === "ExportNamedDeclaration")
      return valuesOf(node.declaration);
    if (node?.type === "VariableDeclaration") return node.declarations.flatMap(({ init }) => valuesOf(init));
    if (node?.type === "CallExpression") return valuesOf(node.arguments[0]);
    return node ? [node] : [];
  };
  return body.flatMap(valuesOf);
}

/** Blanks `build.extensions`, leaving all else on its line and column. */
function withoutExtensions(code: string): string {
  const program = parse(code, { ecmaVersion: "latest", sourceType: "module" });
  return topLevelValues(program).reduce((text, value) => {
    const found = propertyOf(propertyOf(value, "build")?.value, "extensions");
    if (!found) return text;
    const blank = text.slice(found.start + 5, found.end).replace(/./g, " ");
    return `${text.slice(0, found.start)}...{}${blank}${text.slice(found.end)}`;
  }, code);
}

/** Compiles the config without its build extensions, whose packages a runner need not have. */
export function runtimeConfig(configFile: string | undefined): Plugin {
  return {
    name: "runtime-config",
    setup(build) {
      build.onLoad({ filter: /\.[cm]?[jt]s$/, namespace: "file" }, async ({ path }) => {
        if (path !== configFile) return undefined;
        const source = await readFile(path, "utf8");
        if (!source.includes("extensions")) return undefined;
        const options = { loader: "ts", sourcemap: "inline", sourcefile: basename(path) } as const;
        const { code } = await build.esbuild.transform(source, options);
        // Reading it as TypeScript again drops the imports that are left unused.
        return { contents: (await build.esbuild.transform(withoutExtensions(code), options)).code };
      });
      // For an extension that is made outside the list.
      build.onResolve({ filter: BUILD_PACKAGE }, ({ path }) => ({ path, namespace: INERT }));
      build.onLoad({ filter: /./, namespace: INERT }, () => ({ contents: INERT_MODULE }));
    },
  };
}
