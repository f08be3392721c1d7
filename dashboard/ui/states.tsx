import type { ComponentChildren, VNode } from "preact";
import { messageOf } from "../../shared/failure.ts";
import { isNotFound } from "../lib/http.ts";
import type { Query } from "../lib/use-query.ts";
import { Button, CopyButton } from "./button.tsx";
import { Icon, type IconName } from "./icon.tsx";

interface EmptyProps {
  icon: IconName;
  title: string;
  /** What to do next. */
  action?: ComponentChildren;
  children: ComponentChildren;
}

export function Empty({ icon, title, action, children }: EmptyProps): VNode {
  return (
    <div class="empty" data-tone={icon === "alert" ? "danger" : "neutral"}>
      <div class="empty-icon">
        <Icon name={icon} size={20} />
      </div>
      <h2>{title}</h2>
      <p>{children}</p>
      {action && <div class="empty-action">{action}</div>}
    </div>
  );
}

export function Command({ text }: { text: string }): VNode {
  return (
    <div class="command">
      <code>{text}</code>
      <CopyButton label="Copy" text={() => text} />
    </div>
  );
}

export function Skeleton({ rows = 6 }: { rows?: number }): VNode {
  return (
    <div class="skeleton" role="status" aria-label="Loading">
      {Array.from({ length: rows }, (_, row) => (
        <span key={row} />
      ))}
    </div>
  );
}

/** What stands in for a query's data until there is some. */
export function Pending({ query }: { query: Query<unknown> }): VNode {
  if (query.error === undefined) return <Skeleton />;
  if (isNotFound(query.error)) {
    return (
      <Empty icon="search" title="Not found">
        This environment has nothing with that id. It may belong to another environment, or be older than the
        retention period.
      </Empty>
    );
  }
  return (
    <Empty
      icon="alert"
      title="This could not be loaded"
      action={
        <Button icon="replay" onClick={query.refresh}>
          Try again
        </Button>
      }
    >
      {messageOf(query.error)}
    </Empty>
  );
}

/** Says whether what is on screen is current. */
export function Freshness({ query }: { query: Query<unknown> }): VNode {
  const failing = query.error !== undefined;
  return (
    <span
      class="live"
      data-tone={failing ? "warning" : "success"}
      title={failing ? messageOf(query.error) : "Updates by itself"}
    >
      <span class="dot" />
      {failing ? "Reconnecting" : "Live"}
    </span>
  );
}
