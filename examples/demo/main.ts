/** `npm run demo -- FILE`: the main job, end to end. */
import { resolve } from "node:path";
import { parseArgs, stripVTControlCharacters } from "node:util";
import { configure } from "tideway/sdk";
import { readTextFile, splitLines } from "../../cli/text-file.ts";
import { packagePath } from "../../cli/package.ts";
import { messageOf } from "../../shared/failure.ts";
import { readFileAloud } from "./read-file-aloud.ts";
import { findOrStartServer, startRunner } from "./server.ts";

async function readLines(): Promise<string[]> {
  const { positionals, values } = parseArgs({
    allowPositionals: true,
    options: { encoding: { type: "string" } },
  });
  // npm runs scripts in the package's folder, and INIT_CWD is where the user was.
  const file = resolve(process.env.INIT_CWD ?? "", positionals[0] ?? packagePath("README.md"));
  const text = await readTextFile(file, values.encoding).catch((error: unknown) => {
    throw new Error(`${file}: ${messageOf(error)}`);
  });
  // A saved log's colour codes would be cut apart with its words.
  const lines = splitLines(stripVTControlCharacters(text)).filter((line) => line.trim() !== "");
  if (lines.length === 0) throw new Error(`${file} has no text`);
  return lines;
}

async function main(): Promise<void> {
  const lines = await readLines();
  const interrupted = new Promise<void>((stop) => process.once("SIGINT", stop).once("SIGTERM", stop));
  const server = await findOrStartServer();
  const runner = startRunner(server.client);
  configure(server.client);
  const fail = (message: string) => (): Promise<never> => Promise.reject(new Error(message));
  try {
    await Promise.race([
      readFileAloud(lines),
      interrupted.then(fail("Interrupted")),
      runner.exited.then(fail("The runner stopped")),
    ]);
  } finally {
    await runner.stop();
    await server.stop();
  }
}

try {
  await main();
} catch (error) {
  console.error(`error: ${messageOf(error)}`);
  process.exit(1);
}
