import { MAX_BATCH_ITEMS } from "../../shared/limits.ts";
import type { Packet } from "../../shared/packets.ts";
import type { RequestOptions } from "../core/http.ts";
import { needsOffloading, offloadPacket, toPacket } from "../core/packets.ts";
import type { TriggerOptions } from "../core/task-types.ts";
import { checkedPayload, wireOptions } from "../tasks/trigger-options.ts";
import { BatchTriggerError } from "./errors.ts";
import type { BatchSource, BatchTriggerOptions } from "./types.ts";

export interface ItemCall {
  task: string;
  /** The task's schema, when the caller holds the task itself. */
  parse?: (payload: unknown) => unknown;
  payload: unknown;
  options?: TriggerOptions;
}

/** A batch's items, ready to upload. */
export interface BatchLines {
  lines: string[];
  tasks: string[];
}

type LineOptions = BatchTriggerOptions & { isAwaited?: boolean };

/** Payloads are prepared this many at a time, which overlaps their hashing and their uploads. */
const ITEMS_AT_ONCE = 8;

export function itemLine(index: number, task: string, packet: Packet, options?: object): string {
  return JSON.stringify({
    index,
    task,
    payload: packet.data,
    options: { ...options, payloadType: packet.type },
  });
}

/** The options of one item, with a key made from the batch's if it has none of its own. */
export function itemOptions(
  index: number,
  own: TriggerOptions | undefined,
  { idempotencyKey, idempotencyKeyTTL, isAwaited }: LineOptions,
): Promise<object> {
  return wireOptions(
    {
      ...own,
      idempotencyKey: own?.idempotencyKey ?? (idempotencyKey && [idempotencyKey, String(index)].flat()),
      idempotencyKeyTTL: own?.idempotencyKeyTTL ?? idempotencyKeyTTL,
    },
    isAwaited,
  );
}

/** Reads the whole source, since a batch is created with its size. Large payloads are not kept in memory. */
export async function serializeItems<Item>(
  source: BatchSource<Item>,
  toCall: (item: Item) => ItemCall,
  options: LineOptions,
  requestOptions?: RequestOptions,
): Promise<BatchLines> {
  const lines: string[] = [];
  const tasks = new Set<string>();
  const serialize = async (call: ItemCall, index: number): Promise<string> => {
    const payload = call.parse ? await checkedPayload(call.payload, call.parse) : call.payload;
    let packet = toPacket(payload, `items[${index}].payload`);
    if (needsOffloading(packet)) {
      packet = await offloadPacket(packet, requestOptions).catch((cause: unknown) => {
        throw new BatchTriggerError({ phase: "offload", itemCount: index + 1, cause });
      });
    }
    return itemLine(index, call.task, packet, await itemOptions(index, call.options, options));
  };

  let group: Promise<string>[] = [];
  for await (const item of iterable(source)) {
    requestOptions?.signal?.throwIfAborted();
    const index = lines.length + group.length;
    // A source that never ends would otherwise take all of the caller's memory.
    if (index === MAX_BATCH_ITEMS) throw new RangeError(`A batch holds at most ${MAX_BATCH_ITEMS} items`);
    const call = toCall(item);
    tasks.add(call.task);
    // Started at once, since a generator may go on to change the object that it has just yielded.
    const line = serialize(call, index);
    // A failure is thrown where this is awaited below. Until then it must not count as unhandled.
    line.catch(() => {});
    if (group.push(line) < ITEMS_AT_ONCE) continue;
    lines.push(...(await Promise.all(group)));
    group = [];
  }
  lines.push(...(await Promise.all(group)));
  return { lines, tasks: [...tasks] };
}

function iterable<Item>(source: BatchSource<Item>): Iterable<Item> | AsyncIterable<Item> {
  return "getReader" in source ? readAll(source) : source;
}

/** Not every browser can iterate a stream itself. */
async function* readAll<Item>(stream: ReadableStream<Item>): AsyncGenerator<Item> {
  const reader = stream.getReader();
  try {
    for (let next = await reader.read(); !next.done; next = await reader.read()) yield next.value;
  } finally {
    reader.cancel().catch(() => {});
  }
}
