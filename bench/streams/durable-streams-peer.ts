// Usage: node durable-streams-peer.ts PORT. It keeps its files in the working folder.
import { DurableStreamTestServer } from "@durable-streams/server";
import { LOOPBACK } from "../../cli/dev/ports.ts";

const port = Number(process.argv[2]);
await new DurableStreamTestServer({
  host: LOOPBACK,
  port,
  dataDir: process.cwd(),
  compression: false,
}).start();
console.log("ready");
