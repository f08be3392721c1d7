import { builtinModules } from "node:module";
import { join } from "node:path";
import { build, type Plugin } from "esbuild";
import type { ExtraWorker } from "../../cli/dev/worker-options.ts";
import { type Conditions, type EdgeReport, PRODUCTION } from "./conditions.ts";

const RUNTIME = join(import.meta.dirname, "runtime");

/** A Worker's bundle inside the stand-in, with each of these Durable Object classes wrapped too. */
export async function wrapScript(
  script: string,
  classNames: string[],
  conditions: Partial<Conditions> = {},
): Promise<string> {
  const inner: Plugin = {
    name: "inner",
    setup(bundler) {
      bundler.onResolve({ filter: /^inner$/ }, () => ({ path: "inner", namespace: "inner" }));
      bundler.onLoad({ filter: /^inner$/, namespace: "inner" }, () => ({ contents: script }));
      bundler.onResolve({ filter: /^cloudflare:sockets$/, namespace: "inner" }, () => ({
        path: join(RUNTIME, "tcp.js"),
      }));
    },
  };
  const contents = [
    'import { wrapObject, wrapWorker } from "./worker.js";',
    'import * as inner from "inner";',
    "export default wrapWorker(inner.default);",
    ...classNames.map((name) => `export const ${name} = wrapObject(inner.${name}, "${name}");`),
  ].join("\n");
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: RUNTIME },
    bundle: true,
    write: false,
    format: "esm",
    external: ["cloudflare:*", "node:*", ...builtinModules],
    define: { EDGE_CONDITIONS: JSON.stringify({ ...PRODUCTION, ...conditions }) },
    plugins: [inner],
  });
  return outputFiles[0]!.text;
}

export function classNamesOf({ durableObjects = {} }: Pick<ExtraWorker, "durableObjects">): string[] {
  return Object.values(durableObjects).map((it) => (typeof it === "string" ? it : it.className));
}

/** A tenant's Worker, given as one bundled `script`, under the stand-in. It needs `nodejs_compat`. */
export async function onEdge(
  worker: ExtraWorker & { script: string },
  conditions?: Partial<Conditions>,
): Promise<ExtraWorker> {
  const script = await wrapScript(worker.script, classNamesOf(worker), conditions);
  return { ...worker, modules: true, script } as ExtraWorker;
}

export interface EdgeControls {
  report(): Promise<EdgeReport>;
  /** Lasts until workerd restarts. */
  change(conditions: Partial<Conditions>): Promise<Conditions>;
  /** Resets every object of a class, and gives their number. */
  restart(className: string): Promise<number>;
  /** The rows that the objects of a class hold. */
  countRows(className: string): Promise<number>;
}

/** Steers the stand-in around the Worker at this URL. */
export function edgeControls(url: string): EdgeControls {
  const control =
    (name: string) =>
    async (input: unknown = null): Promise<any> =>
      (await fetch(`${url}/__edge/${name}`, { method: "POST", body: JSON.stringify(input) })).json();
  return {
    report: control("report"),
    change: control("change"),
    restart: control("restart"),
    countRows: control("countRows"),
  };
}
