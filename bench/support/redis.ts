import { execFileSync } from "node:child_process";
import { claimPort, LOOPBACK } from "../../cli/dev/ports.ts";
import { type PeerProcess, startProcess } from "./processes.ts";

export interface RedisServer extends PeerProcess {
  host: string;
  port: number;
  /** Its version and settings, for a note under the table. */
  description: string;
}

/** A private Redis that, like Tideway, syncs each write to disk before it answers. Needs `redis-server`. */
export async function startRedis(): Promise<RedisServer> {
  const port = await claimPort(0);
  const settings = { bind: LOOPBACK, port: String(port), appendonly: "yes", appendfsync: "always", save: "" };
  const args = Object.entries(settings).flatMap(([name, value]) => [`--${name}`, value]);
  const server = await startProcess("redis-server", args, "Ready to accept connections");
  const version = /v=(\S+)/.exec(execFileSync("redis-server", ["--version"], { encoding: "utf8" }))?.[1];
  return { ...server, host: LOOPBACK, port, description: `Redis ${version} with \`appendfsync always\`` };
}
