/** `npm run example:chat`: a `useChat` page and its agent. */
import { findOrStartServer, startRunner } from "../demo/server.ts";
import { startAppServer } from "./app-server.ts";

const interrupted = new Promise<void>((stop) => process.once("SIGINT", stop).once("SIGTERM", stop));
const tideway = await findOrStartServer();
const runner = startRunner(tideway.client);
try {
  const app = await startAppServer(tideway.client);
  console.log(`Chat at ${app.url}`);
  await Promise.race([interrupted, runner.exited]);
  app.close();
} finally {
  await runner.stop();
  await tideway.stop();
}
