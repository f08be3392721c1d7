import type { VNode } from "preact";
import { Icon, type IconName } from "./icon.tsx";

export type Tone = "neutral" | "accent" | "success" | "active" | "warning" | "danger" | "violet";

/** A state always has its own words and shape, so colour is never the only sign. */
export type Look = readonly [text: string, tone: Tone, icon: IconName];

export function Status({ look: [text, tone, icon], pill }: { look: Look; pill?: boolean }): VNode {
  return (
    <span class={pill ? "status pill" : "status"} data-tone={tone}>
      <Icon name={icon} size={15} />
      {text}
    </span>
  );
}

/** Null for none, so that tables and lists of facts can show the absence in their own way. */
export function tagList(tags: string[] | undefined, hrefOf?: (tag: string) => string): VNode | null {
  if (!tags?.length) return null;
  return (
    <span class="tags">
      {tags.map((tag) => (
        <a key={tag} class="tag" title={tag} href={hrefOf?.(tag)}>
          {tag}
        </a>
      ))}
    </span>
  );
}
