import { join } from "node:path";
import { runs, tasks } from "../../sdk/index.ts";
import { startRunner } from "../../test/support/runner.ts";
import type { TestServer } from "../../test/support/server.ts";
import { percentile } from "../support/measure.ts";
import { formatNumber } from "../support/result.ts";
import type { Bench, Measured } from "../support/suite.ts";
import type { StepTimes, StepWork } from "./step-tasks/tasks.ts";

const BRANCHES = 100;

/** How fast steps are recorded, and how the time to give them back grows with their number. */
export async function measureSteps(
  bench: Bench,
  server: TestServer,
  { steps, rounds }: { steps: number; rounds: number },
): Promise<Measured[]> {
  const environment = await server.createEnvironment({ slug: "prod" });
  const dir = join(import.meta.dirname, "step-tasks");
  const runner = await startRunner({ environment, dir, flags: ["--quiet"] });
  bench.defer(() => runner.stop());
  const options = { clientConfig: { baseURL: environment.apiUrl, accessToken: environment.secretKey } };
  const time = async (work: StepWork): Promise<StepTimes> => {
    const run = await runs.poll(await tasks.trigger("steps", work, {}, options), {}, options);
    if (!run.isSuccess) throw new Error(`The run ended as ${run.status}: ${run.error?.message}`);
    return run.output as StepTimes;
  };
  const inTurn = (count: number): Promise<StepTimes> => time({ count, branches: 1, replays: rounds });
  const middle = ({ replayMs }: StepTimes): number => percentile(replayMs, 0.5);

  await inTurn(steps / 10);
  const few = await inTurn(steps / 10);
  const many = await inTurn(steps);
  const most = await inTurn(steps * 2);
  const overlapping = await time({ count: steps, branches: BRANCHES, replays: 0 });
  const replay = (count: number, times: StepTimes): Measured => ({
    work: `Replay of ${formatNumber(count)} steps`,
    unit: "ms",
    better: "lower",
    tideway: middle(times),
    peers: { [`Tideway with ${formatNumber(steps / 10)} steps`]: middle(few) },
    // Half as much again as growth in proportion.
    targets: [{ ratio: (1.5 * count) / (steps / 10) }],
  });
  const recorded = (work: string, { recordMs }: StepTimes): Measured => ({
    work,
    unit: "steps/s",
    better: "higher",
    tideway: (1000 * steps) / recordMs,
  });
  return [
    replay(steps, many),
    replay(steps * 2, most),
    recorded("Steps recorded, one after another", many),
    recorded(`Steps recorded, in ${BRANCHES} branches`, overlapping),
  ];
}
