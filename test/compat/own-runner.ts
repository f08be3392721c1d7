import { readdir, readFile } from "node:fs/promises";
import { join } from "node:path";
import { createProject, startRunner } from "../support/runner.ts";
import type { ExecutorOptions } from "./suite.ts";

async function withImportChanged(project: string): Promise<Record<string, string>> {
  const names = (await readdir(project, { recursive: true })).filter((name) => name.endsWith(".ts"));
  const files = names.map(async (name) => {
    const source = await readFile(join(project, name), "utf8");
    return [name, source.replaceAll('from "@trigger.dev/sdk"', 'from "tideway/sdk"')];
  });
  return Object.fromEntries(await Promise.all(files));
}

export async function startOwnRunner({ environment, project, env }: ExecutorOptions) {
  const copy = await createProject(await withImportChanged(project));
  const runner = await startRunner({ environment, dir: copy.dir, env });
  return { stop: () => runner.stop().finally(() => copy.remove()) };
}
