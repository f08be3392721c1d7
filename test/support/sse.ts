import { type EventSourceMessage, EventSourceParserStream } from "eventsource-parser/stream";

export interface WireRecord {
  seq_num: number;
  timestamp: number;
  body: string;
  headers?: [string, string][];
}

/** Reads one SSE response as it is on the wire, with no resuming. */
export class SseReader {
  readonly events: EventSourceMessage[] = [];
  readonly records: WireRecord[] = [];
  readonly #reader: ReadableStreamDefaultReader<EventSourceMessage>;

  constructor(response: Response) {
    if (response.status !== 200) throw new Error(`The read was answered with ${response.status}`);
    const text = response.body!.pipeThrough(new TextDecoderStream());
    this.#reader = text.pipeThrough(new EventSourceParserStream()).getReader();
  }

  get values(): unknown[] {
    return this.records.map((record) => (JSON.parse(record.body) as { data: unknown }).data);
  }

  /** Reads until the condition holds or the body ends. */
  async until(isDone: () => boolean): Promise<this> {
    while (!isDone()) {
      const { value } = await this.#reader.read();
      if (!value) break;
      this.events.push(value);
      if (value.event === "batch") this.records.push(...(JSON.parse(value.data) as this).records);
    }
    return this;
  }

  untilCount(count: number): Promise<this> {
    return this.until(() => this.records.length >= count);
  }

  untilEnd(): Promise<this> {
    return this.until(() => false);
  }

  cancel(): Promise<void> {
    return this.#reader.cancel();
  }
}
