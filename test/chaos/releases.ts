import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { createProject, type RunnerTarget, runCommand } from "../support/runner.ts";

export interface Releases {
  /** For the runners, so that their cache is removed with the rest. */
  env: Record<string, string>;
  deploy(): Promise<void>;
  /** False if there is no version to go back to. */
  rollBack(): Promise<boolean>;
  remove(): Promise<void>;
}

/** Deploys the tasks, and then as many versions of them as are asked for. */
export async function startReleases(target: RunnerTarget): Promise<Releases> {
  const work = await readFile(join(import.meta.dirname, "tasks/work.ts"), "utf8");
  const project = await createProject({ "tasks/work.ts": work });
  const env = { TIDEWAY_CACHE_DIR: join(project.dir, ".cache") };
  let release = 0;
  let depth = 0;
  async function command(...args: string[]) {
    const { code, stderr } = await runCommand(target, args, env);
    if (code !== 0) throw new Error(`tideway ${args.join(" ")} failed: ${stderr}`);
  }
  async function deploy() {
    await project.write({ "tasks/release.ts": `export const RELEASE = ${++release};` });
    await command("deploy", join(project.dir, "tasks"));
    depth++;
  }
  async function rollBack() {
    if (depth < 2) return false;
    await command("versions", "rollback");
    depth--;
    return true;
  }
  await deploy();
  return { env, deploy, rollBack, remove: () => project.remove() };
}
