import type { Command } from "commander";
import { listVersions, promoteVersion, rollbackVersion } from "../../runner/core/versions.ts";
import type { DeployedVersion } from "../../shared/versions.ts";
import { callServer } from "../client.ts";
import { CommandFailure } from "../failure.ts";
import { formatTable, printable, printJson } from "../output.ts";

interface OutputFlags {
  json?: boolean;
}

function printList(versions: DeployedVersion[]): void {
  if (versions.length === 0) return console.log("No version is deployed. Make one with tideway deploy.");
  const rows = versions.map((it) => ({
    version: it.version,
    status: it.isCurrent ? "current" : it.failure ? "will not start" : "",
    project: it.project ?? "",
    deployed: new Date(it.deployedAt).toISOString(),
    tasks: it.tasks.length,
    runners: it.runners,
    unfinished: it.unfinishedRuns,
  }));
  console.log(formatTable(rows));
  for (const { version, failure } of versions) {
    if (failure) console.log(printable(`${version} will not start: ${failure.split("\n", 1)[0]}`));
  }
}

function printCurrent(current: DeployedVersion, { json }: OutputFlags): void {
  if (json) printJson(current);
  else console.log(`Version ${current.version} is current`);
}

function onlyCurrent(versions: DeployedVersion[]): string {
  const current = versions.filter((it) => it.isCurrent).map((it) => it.version);
  if (current[0] === undefined) throw new CommandFailure("No deployed version is current");
  if (current.length === 1) return current[0];
  throw new CommandFailure(`Several projects have a current version. Name one: ${current.join(", ")}`);
}

export function addVersionsCommand(program: Command): void {
  const versions = program.command("versions").description("manage an environment's deployed versions");
  versions
    .command("list")
    .description("show the deployed versions, the newest first")
    .option("--json", "print JSON")
    .action(async ({ json }: OutputFlags) => (json ? printJson : printList)(await callServer(listVersions)));
  versions
    .command("promote <version>")
    .description("send new runs to a version")
    .option("--json", "print JSON")
    .action(async (version: string, flags: OutputFlags) => {
      printCurrent(await callServer((client) => promoteVersion(client, version)), flags);
    });
  versions
    .command("rollback [current]")
    .description("go back to the version that was current before; name the one to leave if there are several")
    .option("--json", "print JSON")
    .action(async (named: string | undefined, flags: OutputFlags) => {
      const current = named ?? onlyCurrent(await callServer(listVersions));
      printCurrent(await callServer((client) => rollbackVersion(client, current)), flags);
    });
}
