import { describe, it } from "vitest";
import { World } from "../../simulation/world.ts";
import { createEnvironment } from "../../support/server.ts";
import { FAULTS, type Fault, play } from "./play.ts";
import { generate } from "./programs.ts";

// REPLAY_SEEDS=40 plays more programs, REPLAY_FIRST_SEED=17 others, and REPLAY_FAULTS=Infinity every fault at every point.
const first = Number(process.env.REPLAY_FIRST_SEED ?? 1);
const seeds = Array.from({ length: Number(process.env.REPLAY_SEEDS ?? 5) }, (_, index) => first + index);
const faultsPerSeed = Number(process.env.REPLAY_FAULTS ?? 5);

/** In a seeded order in which the kinds take turns. */
function faultsAt(points: string[], seed: number): Fault[] {
  const world = new World(seed);
  const turns = FAULTS.flatMap((kind) =>
    points
      .filter((point) => kind !== "fail" || !point.startsWith("message"))
      .map((point) => ({ kind, point, lot: world.random() }))
      .sort((a, b) => a.lot - b.lot)
      .map(({ point }, turn) => ({ kind, point, turn })),
  );
  return turns.sort((a, b) => a.turn - b.turn).slice(0, faultsPerSeed);
}

/** Turns each count into whether it happened at all. */
const atLeastOnce = (counts: object) =>
  Object.fromEntries(Object.entries(counts).map(([key, it]) => [key, typeof it === "number" ? it > 0 : it]));

describe.concurrent("a disturbed run ends as an undisturbed one does", () => {
  it.for(seeds)(
    "seed %i",
    { timeout: 120_000 + Math.min(faultsPerSeed, 2000) * 5000 },
    async (seed, { expect }) => {
      const program = generate(seed);
      const environment = await createEnvironment();
      const calm = await play(environment, program);
      expect(calm.result).toMatchObject({ status: "COMPLETED", wrongs: [] });

      for (const fault of faultsAt(calm.points, seed)) {
        const name = `${fault.kind} at "${fault.point}" of ${JSON.stringify(program)}`;
        const seen = await play(environment, program, fault).catch((cause) => {
          throw new Error(name, { cause });
        });
        expect(seen.result, name).toEqual(calm.result);
        // A retry executes again whatever is not in a finished step, and a lost runner's unfinished steps run again.
        const effects = ({ metadata, children, executions }) => ({
          metadata: fault.kind === "fail" ? atLeastOnce(metadata) : metadata,
          children: fault.kind === "fail" ? atLeastOnce(children) : children,
          executions: fault.kind === "cut" ? executions : atLeastOnce(executions),
        });
        expect(effects(seen), name).toEqual(effects(calm));
      }
    },
  );
});
