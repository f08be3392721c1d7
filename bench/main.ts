import { execFileSync } from "node:child_process";
import { Argument, Command } from "commander";
import { packagePath } from "../cli/package.ts";
import { elapsedMs } from "./support/measure.ts";
import { describeMachine, formatReport, type SuiteReport } from "./support/report.ts";
import { runSuite, type Suite } from "./support/suite.ts";

/** Each is `bench/{name}.ts`, which exports a `Suite` as `suite`. */
const SUITES = ["streams", "batches", "runs", "history", "memory", "edge"];

const program = new Command("npm run bench --")
  .description("Measures Tideway beside its peers, in one run on this machine.")
  .addArgument(new Argument("[suites...]", "the suites to run (default: all)").choices(SUITES))
  .option("--quick", "use small sizes and one round, to check that the benchmark works", false)
  .option("--only <text>", "measure only the work whose name contains this text")
  .parse();
const options = program.opts<{ quick: boolean; only?: string }>();

execFileSync(process.execPath, [packagePath("scripts/build.ts"), "--no-types"], { stdio: "inherit" });
const machine = describeMachine();
const reports: SuiteReport[] = [];
for (const name of program.args.length > 0 ? program.args : SUITES) {
  const { suite } = (await import(`./${name}.ts`)) as { suite: Suite };
  const tookMs = await elapsedMs(async () => reports.push(await runSuite(name, suite, options)));
  console.error(`${name}: took ${Math.round(tookMs / 1000)} s\n`);
}
console.log(formatReport(reports, machine, options.quick));
// A missed target is a result. A measurement that could not be taken, or that lost data, is a failure.
process.exit(reports.some((report) => report.failures.length > 0) ? 1 : 0);
