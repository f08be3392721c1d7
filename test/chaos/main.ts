import { randomInt } from "node:crypto";
import { Command } from "commander";
import { wholeNumber } from "../../cli/options.ts";
import { MINUTE, SECOND } from "../../shared/durations.ts";
import { type FaultKind, inflict, planFaults } from "./faults.ts";
import { type Ledger, VIOLATION_KINDS } from "./ledger.ts";
import { Load } from "./load.ts";
import { withstandOutage } from "./outage.ts";
import { startRig } from "./rig.ts";

const FULL = { faults: 144, outage: 120 };
const SHORT = { faults: 24, outage: 0 };
const RUNNERS = 2;
const JOBS_OF_EACH_KIND = 2;
/** Work that has not finished this long after a round of faults counts as stuck. */
const SETTLE_MS = 2 * MINUTE;
const LONGEST_FAULT_MS = 10 * SECOND;
/** That any one call or message resets its object, with `--edge`. */
const RESTART_CHANCE = 0.004;
const LINES_SHOWN = 30;

const options = new Command("npm run chaos --")
  .description("Breaks a private Tideway under load, and compares what it acknowledged with what it kept.")
  .option("--short", `${SHORT.faults} faults and no outage`)
  .option("--edge", "run under the stand-in for production, whose objects also restart at random")
  .option("--seed <number>", "repeat an earlier run's faults", wholeNumber(0, 2 ** 31), randomInt(2 ** 31))
  .option("--faults <count>", `default ${FULL.faults}`, wholeNumber(0, 100_000))
  .option(
    "--outage <seconds>",
    `how long Postgres is down at the end (default ${FULL.outage})`,
    wholeNumber(0, 86_400),
  )
  .parse()
  .opts<{ short?: boolean; edge?: boolean; seed: number; faults?: number; outage?: number }>();
const { seed, faults, outage } = { ...(options.short ? SHORT : FULL), ...options };

function printVerdict({ violations, runs, valuesChecked }: Ledger): void {
  console.log(`Compared ${runs.size} runs and ${valuesChecked} chunks, inputs and metadata operations.`);
  const counts = VIOLATION_KINDS.map(
    (kind) => `${violations.filter((it) => it.kind === kind).length} ${kind}`,
  );
  console.log(counts.join(", "));
  for (const { kind, detail } of violations.slice(0, LINES_SHOWN)) console.log(`  ${kind}: ${detail}`);
}

console.log(`Seed ${seed}: ${faults} faults${outage > 0 ? `, then ${outage} s without Postgres` : ""}.`);
const startedAt = Date.now();
const conditions = options.edge ? { seed, restartChance: RESTART_CHANCE } : undefined;
const rig = await startRig({ runnerCount: RUNNERS, isDeployed: true, conditions });
const load = new Load(JOBS_OF_EACH_KIND);
const inflicted: Record<FaultKind, number> = {
  workerd: 0,
  postgres: 0,
  runner: 0,
  "task process": 0,
  deploy: 0,
  rollback: 0,
  connections: 0,
};
const totalInflicted = () => Object.values(inflicted).reduce((sum, count) => sum + count);
const say = (text: string) =>
  console.log(`${String(Math.round((Date.now() - startedAt) / SECOND)).padStart(4)} s  ${text}`);

async function runChaos(): Promise<void> {
  await load.expectProgress("before any fault", SETTLE_MS);
  for (const round of planFaults(seed, faults)) {
    await inflict(rig, round, (kind) => inflicted[kind]++);
    // A later restart could free work that this round had left stuck, and so hide it.
    await load.expectRecovery(`after fault ${totalInflicted()}`, SETTLE_MS);
    say(`${totalInflicted()} faults, ${load.jobsDone} jobs done`);
    if (load.ledger.violations.length > 0) return;
  }
  if (outage > 0) {
    await load.expectProgress("before the outage", SETTLE_MS);
    say(`Starting the outage, ${load.jobsDone} jobs done`);
    await withstandOutage(rig, load, outage * SECOND, SETTLE_MS);
    say(`Postgres is back, ${load.jobsDone} jobs done`);
  }
  await load.finish(rig.environment, SETTLE_MS);
}

const timeLimitMs = faults * LONGEST_FAULT_MS + outage * SECOND + 5 * SETTLE_MS;
const timeLimit = new Promise<never>((_, reject) => {
  setTimeout(reject, timeLimitMs, new Error(`The run took over ${timeLimitMs / SECOND} s`));
});
try {
  await Promise.race([runChaos(), timeLimit]);
} finally {
  await rig.stop();
}
say(
  `${totalInflicted()} faults: killed workerd ${inflicted.workerd} times, Postgres ${inflicted.postgres}, ` +
    `runners ${inflicted.runner} and task processes ${inflicted["task process"]}; ` +
    `${inflicted.deploy} deploys and ${inflicted.rollback} rollbacks; ` +
    `${inflicted.connections} rounds of resets broke ${rig.proxy.resets} connections.`,
);
console.log(`The server logged ${rig.serverErrors.length} errors.`);
for (const line of rig.serverErrors.slice(0, LINES_SHOWN)) console.log(`  ${line}`);
printVerdict(load.ledger);
const hasFailed = load.ledger.violations.length > 0 || rig.serverErrors.length > 0;
if (hasFailed)
  console.log(
    `To repeat: npm run chaos --${options.edge ? " --edge" : ""} --seed ${seed} --faults ${faults} --outage ${outage}`,
  );
process.exit(hasFailed ? 1 : 0);
