/**
 * Notices a signal that was meant for this program but went to what started it.
 *
 * npm passes a signal only to the shell in which it runs a script. SIGTERM kills that shell and leaves us running;
 * SIGINT it puts off until we have ended. Only wrappers that hold us in the foreground are watched, so a parent that
 * put us in the background, as with `nohup … &`, may exit freely.
 */
import { spawn } from "node:child_process";
import { readFileSync } from "node:fs";
import { readLinuxStat } from "./dev/processes.ts";

const POLL_MS = 200;
const MAX_WRAPPERS = 16;
const SHELL = /^(?:a|ba|da|k|z)?sh$|\.sh$/;
const RUNS_TIDEWAY = /(?:^|[\s/'"])(?:tideway|dist\/cli\/main\.js)(?:[\s'"]|$)/;
const DETACHES = /(?<![&>])&(?![&>])|\b(?:nohup|setsid)\b/;

function readProc(pid: number, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch {
    return "";
  }
}

function parentOf(pid: number): number {
  return pid === process.pid ? process.ppid : Number(readLinuxStat(pid)?.parent ?? 0);
}

function npmScriptOf(pid: number): string | undefined {
  if (pid === process.pid) return process.env.npm_lifecycle_script;
  return /(?:^|\0)npm_lifecycle_script=([^\0]*)/.exec(readProc(pid, "environ"))?.[1];
}

/** Whether the parent is a shell that does nothing but wait for this child. */
function isWaitingShell(parent: number, child: number): boolean {
  return (
    readProc(parent, "wchan") === "do_wait" &&
    SHELL.test(readLinuxStat(parent)?.name ?? "") &&
    readProc(parent, `task/${parent}/children`).trim() === String(child)
  );
}

/** Whether the parent is a package manager that runs the child as a script, or a part of such a script. */
function isScriptRunner(parent: number, child: number): boolean {
  const script = npmScriptOf(child);
  if (script === undefined || DETACHES.test(script)) return false;
  if (RUNS_TIDEWAY.test(script)) return true;
  return (
    npmScriptOf(parent) !== script && /^(?:npm|pnpm|yarn|node|bun)\b/.test(readLinuxStat(parent)?.name ?? "")
  );
}

/** How often a process has gone to sleep. A shell that waits for us wakes only for a signal. */
function sleepsOf(pid: number): string | undefined {
  return /^voluntary_ctxt_switches:\s*(\d+)/m.exec(readProc(pid, "status"))?.[1];
}

interface Link {
  child: number;
  parent: number;
  /** For a shell in an npm script. */
  sleeps?: string;
}

function foregroundLinks(): Link[] {
  const links: Link[] = [];
  for (let child = process.pid; links.length < MAX_WRAPPERS; ) {
    const parent = parentOf(child);
    // A daemon, or a job of an interactive shell, has a process group of its own.
    if (parent === 0 || readLinuxStat(parent)?.group !== readLinuxStat(child)?.group) break;
    const isShell = isWaitingShell(parent, child);
    if (!isShell && !isScriptRunner(parent, child)) break;
    links.push({ child, parent, sleeps: isShell && npmScriptOf(parent) ? sleepsOf(parent) : undefined });
    child = parent;
  }
  return links;
}

export class Wrappers {
  /** Found at once, since a wrapper that has gone leaves no trace. */
  readonly #links = foregroundLinks();

  /** Calls back once, when a wrapper has died or been interrupted. */
  onStopped(stop: () => void): void {
    if (this.#links.length === 0) return;
    const wasInterrupted = this.#watchShells();
    const timer = setInterval(() => {
      if (this.#links.every(({ child, parent }) => parentOf(child) === parent) && !wasInterrupted()) return;
      clearInterval(timer);
      stop();
    }, POLL_MS).unref();
  }

  /**
   * A shell also wakes when the machine sleeps, its container is paused or we are suspended. An idle shell of our
   * own is woken by the first two as well, and SIGCONT tells of the third, so those can be told from a signal.
   */
  #watchShells(): () => boolean {
    const shells = this.#links.filter(({ sleeps }) => sleeps !== undefined);
    if (shells.length === 0) return () => false;
    const control = spawn("/bin/sh", ["-c", "read line"], { stdio: ["pipe", "ignore", "ignore"] });
    control.on("error", () => {});
    let continues = 0;
    process.on("SIGCONT", () => continues++);
    const look = () => ({
      shells: shells.map(({ parent }) => sleepsOf(parent)).join(),
      others: `${continues} ${sleepsOf(control.pid ?? 0)}`,
    });
    const looks = [look()];
    return () => {
      // The shells woke between the middle two looks, and nothing else did from the one before to the one after.
      if (looks.push(look()) > 4) looks.shift();
      const [first, before, after, last] = looks;
      return last !== undefined && before?.shells !== after?.shells && first?.others === last.others;
    };
  }
}
