import { processIdentity } from "../../cli/dev/processes.ts";
import { createProject, startRunner } from "../support/runner.ts";
import { createEnvironment } from "../support/server.ts";
import { clientFor } from "./client.ts";

export const isAlive = (pid: number): boolean => processIdentity(pid) !== undefined;

/** `tideway run` on a project of these files, in a new environment unless `target` is one, until the test ends. */
export async function serveFiles({ onTestFinished }, { files, flags = [], env, target }: any) {
  const environment = target ?? (await createEnvironment());
  const project = await createProject(files);
  onTestFinished(() => project.remove());
  const start = async () => {
    const started = await startRunner({ environment, dir: project.dir, flags, env });
    onTestFinished(() => started.stop());
    return started;
  };
  return { environment, project, start, runner: await start(), ...clientFor(environment) };
}
