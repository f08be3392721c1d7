import { serveDeployed } from "./serve-deployed.ts";
import { serveProject, WatchedProject } from "./serve-project.ts";
import type { ServeOptions, Service } from "./service.ts";
import { Supervisor } from "./supervisor.ts";

/** Makes this process a supervisor, and gives it its versions. */
export function serve(options: ServeOptions): Service {
  const supervisor = new Supervisor(options);
  const start = async (): Promise<void> => {
    await supervisor.variables.readFirst();
    if (options.source === "deployed") return serveDeployed(supervisor);
    if (options.source === "watch") return new WatchedProject(supervisor).start();
    await (await serveProject(supervisor))?.stopped;
  };
  start().catch((error: unknown) => supervisor.fail(error));
  return supervisor;
}
