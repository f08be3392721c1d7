import { readUIMessageStream, type UIMessageChunk } from "ai";

const PROBE: UIMessageChunk[] = [{ type: "text-start", id: "probe" }, { type: "reset-step" }];

async function probe(): Promise<boolean> {
  const stream = new ReadableStream<UIMessageChunk>({
    start(controller) {
      for (const chunk of PROBE) controller.enqueue(chunk);
      controller.close();
    },
  });
  let parts: unknown[] | undefined;
  for await (const message of readUIMessageStream({ stream })) ({ parts } = message);
  return parts?.length === 0;
}

let answer: Promise<boolean> | undefined;

/** Whether the page's AI SDK takes back a step at a `reset-step` chunk. Older ones pass over it in silence. */
export function canResetStep(): Promise<boolean> {
  return (answer ??= probe());
}

/** Whether a chunk adds to a message's parts, which only a `reset-step` can take back. */
export function addsToParts(chunk: UIMessageChunk): boolean {
  const isTransient = "transient" in chunk && chunk.transient === true;
  return !isTransient && !/^(start|finish|message-metadata|error|abort)(-step)?$/.test(chunk.type);
}
