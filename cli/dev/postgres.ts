/**
 * The embedded Postgres of `tideway dev`.
 *
 * The first start creates the cluster. A later one may follow a crash, so it waits for what is left of the
 * old server before it starts a new one. The server is signalled if this process dies, even by `kill -9`.
 */
import { type ChildProcess, spawn } from "node:child_process";
import { existsSync } from "node:fs";
import { chown, mkdir, mkdtemp, rename, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { messageOf } from "../../shared/failure.ts";
import { CommandFailure } from "../failure.ts";
import { readIfPresent } from "./files.ts";
import { claimPort, LOOPBACK } from "./ports.ts";
import { findPostgresBinaries, type PostgresBinaries, postgresUserFor } from "./postgres-binaries.ts";
import { exitOf, hasProcessGroups, pollUntil, processIdentity, stopChild, tether } from "./processes.ts";

const USER = "tideway";
const START_TIMEOUT_MS = 120_000;
const STOP_TIMEOUT_MS = 30_000;
const START_ATTEMPTS = 20;
const KEPT_LOG_CHARS = 2_000;

/** A Postgres server on loopback whose files live in one folder. The caller holds its lock. */
export class EmbeddedPostgres {
  readonly #directory: string;
  readonly #password: string;
  readonly #port: number;
  readonly #binaries: PostgresBinaries;
  #server: ChildProcess | undefined;
  #log = "";
  #onCrash: (() => void) | undefined;
  #recovery: Promise<void> | undefined;

  static async open(directory: string, password: string): Promise<EmbeddedPostgres> {
    const binaries = await findPostgresBinaries(await postgresUserFor(directory));
    const postgres = new EmbeddedPostgres(directory, password, await claimPort(0), binaries);
    if (!existsSync(directory)) await postgres.#initialize();
    await postgres.start();
    return postgres;
  }

  private constructor(directory: string, password: string, port: number, binaries: PostgresBinaries) {
    this.#directory = directory;
    this.#password = password;
    this.#port = port;
    this.#binaries = binaries;
  }

  get url(): string {
    return `postgres://${USER}:${this.#password}@${LOOPBACK}:${this.#port}/postgres`;
  }

  get pid(): number | undefined {
    return this.#server?.pid;
  }

  async start(): Promise<void> {
    if (this.#server) return;
    // After a crash, the old server's backends hold its shared memory until they notice.
    for (let attempt = 1; attempt <= START_ATTEMPTS; attempt++) {
      await this.#clearPreviousServer();
      if (await this.#launch()) return;
      if (!/still in use|already in use/.test(this.#log)) break;
      await sleep(250);
    }
    throw new CommandFailure(`Postgres did not start:\n${this.#log.trim()}`);
  }

  /** From now until `stop`, starts the server again whenever it dies. */
  restartOnCrash(report: (line: string) => void): void {
    this.#onCrash = () => {
      report("Postgres stopped unexpectedly. Starting it again.");
      this.#recovery = this.start().catch((error: unknown) => report(messageOf(error)));
    };
  }

  /** SIGINT is Postgres's fast shutdown; SIGKILL is a crash. */
  async stop(signal: "SIGINT" | "SIGKILL" = "SIGINT"): Promise<void> {
    this.#onCrash = undefined;
    await this.#recovery;
    if (this.#server) await stopChild(this.#server, signal, STOP_TIMEOUT_MS);
  }

  /** Builds the cluster beside its final place, so that an interrupted start leaves no half-made cluster. */
  async #initialize(): Promise<void> {
    const draft = `${this.#directory}.new`;
    await rm(draft, { recursive: true, force: true });
    await mkdir(draft, { mode: 0o700 });
    const secretDir = await mkdtemp(join(tmpdir(), "tideway-"));
    const passwordFile = join(secretDir, "password");
    try {
      await writeFile(passwordFile, this.#password, { mode: 0o600 });
      const { user } = this.#binaries;
      if (user) {
        for (const path of [draft, secretDir, passwordFile]) await chown(path, user.uid, user.gid);
      }
      const initdb = this.#spawn("initdb", draft, [
        `--username=${USER}`,
        `--pwfile=${passwordFile}`,
        "--auth=scram-sha-256",
        // Local Hyperdrive does not pool, so every request signs in. Slow hashing would only add delay, since
        // the password is 256 random bits.
        "--set=scram_iterations=1",
        "--encoding=UTF8",
        "--locale=C",
      ]);
      await exitOf(initdb);
      if (initdb.exitCode !== 0) {
        throw new CommandFailure(`Postgres could not create its files:\n${this.#log.trim()}`);
      }
    } finally {
      await rm(secretDir, { recursive: true, force: true });
    }
    await rename(draft, this.#directory);
  }

  async #launch(): Promise<boolean> {
    const server = this.#spawn("postgres", this.#directory, [
      `--port=${this.#port}`,
      `--listen_addresses=${LOOPBACK}`,
      "--unix_socket_directories=",
      "--max_connections=400",
    ]);
    this.#server = server;
    const exited = exitOf(server).then(() => {
      this.#server = undefined;
    });
    const isReady = async (): Promise<boolean> => (await this.#readPidFile())?.status === "ready";
    await pollUntil(async () => !this.#server || (await isReady()), START_TIMEOUT_MS);
    if (!this.#server || !(await isReady())) {
      await stopChild(server, "SIGINT", STOP_TIMEOUT_MS);
      return false;
    }
    void exited.then(() => this.#onCrash?.());
    return true;
  }

  async #clearPreviousServer(): Promise<void> {
    const pid = (await this.#readPidFile())?.pid;
    const isRunning = (): boolean => !!pid && !!processIdentity(pid)?.endsWith("postgres");
    // A server left by an earlier start was signalled when its parent died. If it still does not stop, the
    // new server's error says what is in the way.
    if (!(await pollUntil(() => !isRunning(), STOP_TIMEOUT_MS))) return;
    await rm(join(this.#directory, "postmaster.pid"), { force: true });
  }

  async #readPidFile(): Promise<{ pid: number; status: string | undefined } | undefined> {
    const lines = (await readIfPresent(join(this.#directory, "postmaster.pid")))?.split("\n");
    return lines && { pid: Number(lines[0]), status: lines[7]?.trim() };
  }

  #spawn(program: string, directory: string, args: string[]): ChildProcess {
    const { binDir, user } = this.#binaries;
    // `nobody` may be barred from the folders above its own. The child enters it while still
    // root, and this path then reaches it without passing through them.
    const dataPath = user && process.platform === "linux" ? "/proc/self/cwd" : directory;
    const child = spawn(join(binDir, program), ["-D", dataPath, ...args], {
      ...user,
      cwd: directory,
      env: { PATH: process.env.PATH, SYSTEMROOT: process.env.SYSTEMROOT, LC_ALL: "C", TZ: "UTC" },
      detached: hasProcessGroups,
      stdio: ["ignore", "ignore", "pipe"],
    });
    this.#log = "";
    const remember = (text: unknown): void => {
      this.#log = (this.#log + String(text)).slice(-KEPT_LOG_CHARS);
    };
    child.stderr.on("data", remember);
    child.on("error", remember);
    tether(child, "INT");
    return child;
  }
}
