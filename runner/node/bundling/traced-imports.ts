import type { Plugin } from "esbuild";
import { PREPARE_KEY } from "../../core/tracing/ai-sdk.ts";
import { API_KEY } from "../../core/tracing/opentelemetry.ts";
import { findPackage } from "./packages.ts";

export const OPENTELEMETRY_API = "@opentelemetry/api";
const TRACED = "traced";
const AI_FUNCTIONS = ["generateText", "streamText", "generateObject", "streamObject", "embed", "embedMany"];

function aiWrappers(major: number): string {
  const prepare = `(globalThis[Symbol.for("${PREPARE_KEY}")] ?? ((same) => same))`;
  return [
    `const prepare = (options, name) => ${prepare}(options, name, ${major}, real.gateway);`,
    ...AI_FUNCTIONS.map(
      (name) => `export const ${name} = (options) => real.${name}(prepare(options, "${name}"));`,
    ),
    `const Base = real.${major === 5 ? "Experimental_Agent" : "ToolLoopAgent"};`,
    // A version that names the class otherwise must still load.
    `const Agent = Base && class Agent extends Base {`,
    `  constructor(options) { super(prepare(options, "agent")); }`,
    `};`,
    `export { Agent as Experimental_Agent${major === 5 ? "" : ", Agent as ToolLoopAgent"} };`,
  ].join("\n");
}

/** Lets the runner see the project's own copies of the AI SDK, under any alias such as `ai-v5`, and of OpenTelemetry. */
export function tracedImports(): Plugin {
  return {
    name: "traced-imports",
    setup(build) {
      build.onResolve({ filter: /^(ai(-?v?\d+)?|@opentelemetry\/api)$/ }, (args) => {
        const { path, namespace, resolveDir, pluginData } = args;
        const found = namespace === TRACED || pluginData ? undefined : findPackage(path, resolveDir);
        const major = Number.parseInt(found?.version ?? "", 10);
        if (!found || (path !== OPENTELEMETRY_API && !(major >= 5))) return undefined;
        const additions =
          path === OPENTELEMETRY_API ? `globalThis[Symbol.for("${API_KEY}")] ??= real;` : aiWrappers(major);
        const contents = `import * as real from "${path}"; export * from "${path}";\n${additions}`;
        const withDefault = path === OPENTELEMETRY_API ? `${contents}\nexport default real;` : contents;
        return {
          path: `${path}@${found.version}`,
          namespace: TRACED,
          pluginData: { contents: withDefault, resolveDir },
        };
      });
      build.onLoad({ filter: /./, namespace: TRACED }, ({ pluginData }) => pluginData);
    },
  };
}
