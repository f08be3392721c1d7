// A project that has both packages installed, and uses both names at once in each place where code runs.
import { mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";

const FILES = {
  // `tideway run` points every import at its own copy. In a Worker, each name loads its own package.
  "node_modules/library/package.json": '{ "name": "library", "type": "module", "main": "index.js" }',
  "node_modules/library/index.js": `
import { metadata, queue, runs, streams, task } from "@tideway/sdk";
queue({ name: "from-library", concurrencyLimit: 3 });
export const double = task({ id: "double", run: async (n) => n * 2 });
export const note = (value) => metadata.set("note", value);
export const say = (word) => streams.append("words", word);
export const retrieve = (id) => runs.retrieve(id);
export const copy = task;
`,
  "tasks/mixed.js": `
import { logger } from "@tideway/sdk";
import { copy, double, note, retrieve, say } from "library";
import { ApiError, metadata, streams, task } from "tideway/sdk";

export const mixed = task({
  id: "mixed",
  run: async () => {
    logger.info("Mixing");
    note("from the library");
    await Promise.all([say("a"), streams.append("words", "b"), say("c"), streams.append("words", "d")]);
    return {
      hasTwoCopies: copy !== task,
      note: metadata.get("note"),
      doubled: await double.triggerAndWait(21).unwrap(),
      knowsError: await retrieve("run_missing").catch((error) => error instanceof ApiError),
    };
  },
});
`,
  "worker.js": `
import { createTaskHandler } from "@tideway/sdk/worker";
import { double } from "library";
import { mixed } from "./tasks/mixed.js";
export default createTaskHandler({ tasks: [mixed, double] });
`,
  "worker.toml": `
name = "mixed"
main = "worker.js"
compatibility_date = "2026-12-01"
compatibility_flags = ["nodejs_compat"]
`,
  "app.js": `
import * as light from "@tideway/sdk";
import * as full from "tideway/sdk";

full.configure(JSON.parse(process.argv[2]));
const { id } = await light.tasks.trigger("mixed");
const { output, error } = await light.runs.poll(id, {}, { signal: AbortSignal.timeout(60_000) });
let words = "";
if (output) for await (const word of await light.streams.read(id, "words")) if ((words += word).length === 4) break;
const { concurrencyLimit } = await light.queues.retrieve({ type: "custom", name: "from-library" });
const appKnowsError = await light.runs.retrieve("run_missing").catch((error) => error instanceof full.NotFoundError);
console.log(JSON.stringify({ ...output, error, words, concurrencyLimit, appKnowsError }));
`,
};

/** What app.js prints when the two packages act as one. */
export const ACTING_AS_ONE = {
  note: "from the library",
  doubled: 42,
  knowsError: true,
  words: "abcd",
  concurrencyLimit: 3,
  appKnowsError: true,
};

export async function writeMixedProject(project: string): Promise<void> {
  for (const [name, text] of Object.entries(FILES)) {
    await mkdir(dirname(join(project, name)), { recursive: true });
    await writeFile(join(project, name), text);
  }
}
