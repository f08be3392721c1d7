import { randomInt } from "node:crypto";
import { once } from "node:events";
import { createServer } from "node:net";
import { CommandFailure, errorCode } from "../failure.ts";

export const LOOPBACK = "127.0.0.1";

/**
 * Below the range from which the system hands out ports. One from that range could be given to
 * another program before our server binds it, or while it restarts.
 */
const SPARE_PORTS = { from: 12_000, to: 32_000 };
const PICK_ATTEMPTS = 50;

async function bindError(port: number): Promise<string | undefined> {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(port, LOOPBACK), "listening");
  } catch (error) {
    return errorCode(error) ?? "unknown";
  }
  await once(server.close(), "close");
  return undefined;
}

export async function isPortFree(port: number): Promise<boolean> {
  return (await bindError(port)) === undefined;
}

/** Checks that a loopback port is free and returns it. Port 0 picks a free one. */
export async function claimPort(port: number): Promise<number> {
  if (port === 0) {
    for (let attempt = 0; attempt < PICK_ATTEMPTS; attempt++) {
      const candidate = randomInt(SPARE_PORTS.from, SPARE_PORTS.to);
      if (await isPortFree(candidate)) return candidate;
    }
    throw new CommandFailure(`No free port was found on ${LOOPBACK}.`);
  }
  const code = await bindError(port);
  if (code === undefined) return port;
  const problem = code === "EADDRINUSE" ? "is already in use" : `cannot be opened (${code})`;
  throw new CommandFailure(`Port ${port} ${problem}. Choose another with --port.`);
}
