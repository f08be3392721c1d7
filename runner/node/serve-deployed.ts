/** Gives a supervisor the deployed versions that the engine asks for. */
import { messageOf } from "../../shared/failure.ts";
import type { WantedVersion } from "../../shared/versions.ts";
import { VersionWatcher } from "../core/version-watcher.ts";
import { buildInChild } from "./build-in-child.ts";
import { openNodeSocket } from "./socket.ts";
import type { ServedVersion, Supervisor } from "./supervisor.ts";
import { printLine } from "./terminal.ts";

export function serveDeployed(supervisor: Supervisor): void {
  const { ending, options } = supervisor;
  const { client, distDir } = options;
  if (ending.aborted) return;
  const versions = new Map<string, ServedVersion | "starting">();
  let wanted: WantedVersion[] = [];
  let hasHeard = false;

  function reconcile(): void {
    if (ending.aborted) return;
    for (const ref of wanted) if (!versions.has(ref.version)) void serveVersion(ref);
    const isCurrent = (version: string): boolean =>
      wanted.some((it) => it.version === version && it.isCurrent);
    // Until its successor is up, a version stays: it is needed again if that one does not start.
    const isChanging = [...versions].some(([version, served]) => served === "starting" && isCurrent(version));
    for (const [version, served] of versions) {
      if (served !== "starting" && (isCurrent(version) || !isChanging)) served.setCurrent(isCurrent(version));
    }
  }

  async function serveVersion(ref: WantedVersion): Promise<void> {
    versions.set(ref.version, "starting");
    try {
      const env = supervisor.variables.environmentOf();
      const version = await buildInChild({ client, distDir, deployed: ref }, { env, signal: ending });
      const served = await supervisor.serve(version, ref);
      versions.set(ref.version, served);
      reconcile();
      await served.stopped;
    } catch (error) {
      if (ending.aborted) return;
      printLine(`error: Version ${ref.version} did not start. ${messageOf(error)}`);
      watcher.reportFailure(ref.version, messageOf(error));
      wanted = wanted.filter(({ version }) => version !== ref.version);
      versions.delete(ref.version);
      // The engine's answer says what to serve in its place.
      return;
    }
    versions.delete(ref.version);
    reconcile();
  }

  const watcher = new VersionWatcher({
    client,
    openSocket: openNodeSocket,
    onVersions(listed) {
      if (!hasHeard && listed.length === 0)
        printLine("No version is deployed yet. Waiting for `tideway deploy`");
      hasHeard = true;
      wanted = listed;
      reconcile();
    },
    onDisconnected: (reason) =>
      versions.size === 0 && printLine(`No connection to Tideway (${reason}); retrying`),
    onRefused: (reason) => supervisor.fail(new Error(`Tideway refused this runner: ${reason}`)),
  });
  ending.addEventListener("abort", () => watcher.close());
}
