import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { CommandFailure, errorCode } from "../failure.ts";

export const LOOPBACK = "127.0.0.1";

/** Checks that a loopback port is free and returns it. Port 0 picks any free one. */
export async function claimPort(port: number): Promise<number> {
  const server = createServer((socket) => socket.destroy());
  try {
    await once(server.listen(port, LOOPBACK), "listening");
  } catch (error) {
    const problem = errorCode(error) === "EADDRINUSE" ? "is already in use" : "cannot be opened";
    throw new CommandFailure(`Port ${port} ${problem}. Choose another with --port.`, {
      cause: error,
    });
  }
  const claimed = (server.address() as AddressInfo).port;
  await once(server.close(), "close");
  return claimed;
}
