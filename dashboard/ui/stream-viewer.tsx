import type { ComponentChildren, VNode } from "preact";
import type { Chunk, ChunkBuffer } from "../lib/chunk-buffer.ts";
import { formatCount, moments, plural } from "../lib/format.ts";
import { useSearch } from "../lib/router.ts";
import type { RecordReader } from "../lib/standalone-records.ts";
import type { TextBlocks } from "../lib/text-blocks.ts";
import { type StreamView, useStream } from "../lib/use-stream.ts";
import { CopyButton } from "./button.tsx";
import { Segments } from "./fields.tsx";
import { Follow, VirtualList } from "./follow.tsx";
import { Json } from "./json.tsx";
import { Panel } from "./panel.tsx";
import { Skeleton } from "./states.tsx";

/** More than fits on a line; the rest is a click away. */
export const LINE_CHARACTERS = 300;

const STATES = {
  connecting: ["Reconnecting", "warning"],
  open: ["Live", "success"],
  finished: ["Ended", "neutral"],
  failed: ["Disconnected", "danger"],
};

function Text({ text, isLive }: { text: TextBlocks; isLive: boolean }): VNode {
  return (
    <Follow label="Stream text">
      <div class="stream-text">
        {text.settled.map((block, index) => (
          <div key={text.dropped + index} class="settled">
            {block}
          </div>
        ))}
        <div key="open">
          {text.open}
          {isLive && <span class="caret" />}
        </div>
      </div>
    </Follow>
  );
}

function chunkRow({ number, timeMs, value }: Chunk): VNode {
  return (
    <>
      <span class="record-number">{number}</span>
      {!Number.isNaN(timeMs) && <span class="record-time">{moments.millisecond.format(timeMs)}</span>}
      <span class="truncate">{JSON.stringify(value)?.slice(0, LINE_CHARACTERS)}</span>
    </>
  );
}

function asLines({ chunks }: ChunkBuffer): string {
  return chunks.map(({ value }) => JSON.stringify(value)).join("\n");
}

interface StreamBodyProps {
  stream: StreamView;
  /** What one record is called. */
  noun: string;
  blank: ComponentChildren;
  children: ComponentChildren;
}

/** A stream's content with its state and size beneath, or what stands in while there is none. */
export function StreamBody({
  stream: { buffer, state, error },
  noun,
  blank,
  children,
}: StreamBodyProps): VNode {
  const { chunks, dropped } = buffer;
  if (chunks.length === 0)
    return state === "connecting" ? <Skeleton rows={1} /> : <p class="panel-blank">{error ?? blank}</p>;
  const [text, tone] = STATES[state];
  return (
    <>
      {children}
      <footer class="panel-foot">
        <span>{plural(dropped + chunks.length, noun)}</span>
        {dropped > 0 && <span>· showing the newest {formatCount(chunks.length)}</span>}
        <span class="live push" data-tone={tone}>
          <span class="dot" />
          {error ?? text}
        </span>
      </footer>
    </>
  );
}

interface StreamViewerProps {
  title: string;
  path: string;
  /** Names the stream, or chooses among several. */
  chooser: ComponentChildren;
  /** For a stream whose strings are separate messages, not pieces of one text. */
  chunksOnly?: boolean;
  /** For a stream in another protocol than a run's. */
  openReader?: () => RecordReader;
}

export function StreamViewer({ title, path, chooser, chunksOnly, openReader }: StreamViewerProps): VNode {
  const stream = useStream(path, undefined, openReader);
  const { buffer, state } = stream;
  const [search, change] = useSearch();
  const hasText = !chunksOnly && !buffer.text.isEmpty;
  const view = hasText && search.view !== "chunks" ? "text" : "chunks";
  const actions = buffer.chunks.length > 0 && (
    <>
      {hasText && (
        <Segments
          label="View"
          value={view}
          options={[
            ["text", "Text"],
            ["chunks", "Chunks"],
          ]}
          onChange={(next) => change({ view: next })}
        />
      )}
      <CopyButton
        label={view === "text" ? "Copy the text" : "Copy the chunks as JSON lines"}
        text={() => (view === "text" ? buffer.text.toString() : asLines(buffer))}
      />
    </>
  );
  return (
    <Panel title={title} note={chooser} actions={actions}>
      <StreamBody
        stream={stream}
        noun="chunk"
        blank={state === "open" ? "Waiting for the first chunk." : "This stream is empty, or has expired."}
      >
        {view === "text" ? (
          <Text text={buffer.text} isLive={state === "open"} />
        ) : (
          <VirtualList
            label="Stream chunks"
            items={buffer.chunks}
            keyOf={({ number }) => number}
            row={chunkRow}
            detail={({ value }) => <Json value={value} />}
          />
        )}
      </StreamBody>
    </Panel>
  );
}
