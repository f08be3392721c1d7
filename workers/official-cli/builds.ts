import { z } from "zod";
import { BuildManifestBody } from "../../shared/build-schema.ts";
import { unsupported } from "../../shared/failure.ts";
import { MACHINES, type MachineName } from "../../shared/machines.ts";
import { parseWith } from "../../shared/schemas.ts";
import type { BuildManifest } from "../../shared/tasks.ts";

/** Only what the CLI declares beyond a `BuildManifest`. The rest passes through, to be checked as one. */
export const WorkerRegistration = z.object({
  metadata: z.looseObject({
    webhookEndpoints: z.array(z.unknown()).optional(),
    tasks: z.array(
      z.looseObject({
        gates: z.array(z.unknown()).optional(),
        machine: z
          .object({
            preset: z.unknown().optional(),
            cpu: z.number().optional(),
            memory: z.number().optional(),
          })
          .optional(),
      }),
    ),
  }),
});
type Registration = z.infer<typeof WorkerRegistration>;

/** The older way to ask for a machine is by size. */
function smallestMachine({ cpu, memory }: { cpu?: number; memory?: number }): MachineName | undefined {
  if (cpu === undefined && memory === undefined) return undefined;
  const names = Object.keys(MACHINES) as MachineName[];
  return names.find((name) => MACHINES[name].cpu >= (cpu ?? 0) && MACHINES[name].memory >= (memory ?? 0));
}

export function buildOf({ metadata }: Registration): BuildManifest {
  if (metadata.webhookEndpoints?.length) {
    throw unsupported("webhook endpoints", "Receive the webhook in your own server and trigger a task.");
  }
  if (metadata.tasks.some((task) => task.gates?.length)) {
    throw unsupported("queue gates", "Use named concurrency limits.");
  }
  const tasks = metadata.tasks.map(({ machine, ...task }) => ({
    ...task,
    machine: machine && { preset: machine.preset ?? smallestMachine(machine) },
  }));
  return parseWith(BuildManifestBody, { ...metadata, tasks }, "build");
}
