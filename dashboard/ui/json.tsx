import type { ComponentChildren, VNode } from "preact";
import { useMemo } from "preact/hooks";
import { formatCount } from "../lib/format.ts";
import { CopyButton } from "./button.tsx";
import { Panel } from "./panel.tsx";

/** Colouring makes an element of every token, and layout slows with length, so each has a limit. */
const MAX_COLOURED_CHARACTERS = 20_000;
const MAX_SHOWN_CHARACTERS = 200_000;

const TOKEN = /("(?:[^"\\]|\\.)*")(:)?|-?\d[\d.eE+-]*|true|false|null/g;

function prettyJson(value: unknown): string {
  return JSON.stringify(value, null, 2) ?? "undefined";
}

function colour(json: string): ComponentChildren[] {
  const parts: ComponentChildren[] = [];
  let end = 0;
  for (const match of json.matchAll(TOKEN)) {
    const [token, quoted, colon] = match;
    const kind = colon ? "json-key" : quoted ? "json-string" : "json-literal";
    parts.push(json.slice(end, match.index), <span class={kind}>{token}</span>);
    end = match.index + token.length;
  }
  return [...parts, json.slice(end)];
}

export function Json({ value }: { value: unknown }): VNode {
  const json = useMemo(() => prettyJson(value), [value]);
  const content = useMemo(
    () => (json.length > MAX_COLOURED_CHARACTERS ? json.slice(0, MAX_SHOWN_CHARACTERS) : colour(json)),
    [json],
  );
  return (
    <>
      <pre class="code">{content}</pre>
      {json.length > MAX_SHOWN_CHARACTERS && (
        <p class="panel-foot">
          Showing the first {formatCount(MAX_SHOWN_CHARACTERS)} of {formatCount(json.length)} characters.
        </p>
      )}
    </>
  );
}

/** `blank` is shown when there is no value. */
export function JsonPanel({
  title,
  value,
  blank,
}: {
  title: string;
  value: unknown;
  blank: ComponentChildren;
}): VNode {
  const present = value !== undefined;
  return (
    <Panel
      title={title}
      actions={present && <CopyButton label={`Copy ${title.toLowerCase()}`} text={() => prettyJson(value)} />}
    >
      {present ? <Json value={value} /> : <p class="panel-blank">{blank}</p>}
    </Panel>
  );
}
