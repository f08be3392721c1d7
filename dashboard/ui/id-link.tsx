import type { VNode } from "preact";
import { useScope } from "../lib/scope.ts";

const SHOWN_CHARACTERS = 8;

/** Ids begin with a counter or a time, so it is the end that tells them apart. */
export function shortId(id: string): string {
  const start = id.indexOf("_") + 1;
  return id.length - start > SHOWN_CHARACTERS ? `${id.slice(0, start)}…${id.slice(-SHOWN_CHARACTERS)}` : id;
}

export function Id({ id }: { id: string }): VNode {
  return (
    <span class="mono" title={id}>
      {shortId(id)}
    </span>
  );
}

export function IdLink({ section, id }: { section: "runs" | "batches" | "sessions"; id: string }): VNode {
  return (
    <a class="link" href={useScope().href([section, id])}>
      <Id id={id} />
    </a>
  );
}
