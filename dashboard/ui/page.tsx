import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";
import type { Query } from "../lib/use-query.ts";
import { CopyButton } from "./button.tsx";
import { Icon } from "./icon.tsx";
import { Panel } from "./panel.tsx";
import { Pending } from "./states.tsx";

interface Parent {
  title: string;
  href: string;
  id: string;
}

interface PageProps {
  title: string;
  description?: string;
  /** For a page about one thing: the list that it belongs to, and its id. */
  parent?: Parent;
  badge?: ComponentChildren;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Page({ title, description, parent, badge, actions, children }: PageProps): VNode {
  useEffect(() => {
    document.title = `${title} · Tideway`;
  }, [title]);
  return (
    <div class="page">
      <header class="page-head">
        <div class="page-titles">
          {parent && (
            <nav class="breadcrumbs row" aria-label="Breadcrumbs">
              <a href={parent.href}>{parent.title}</a>
              <Icon name="right" size={14} />
              <span class="mono truncate">{parent.id}</span>
              <CopyButton label="Copy id" text={() => parent.id} />
            </nav>
          )}
          <div class="row wrap">
            <h1 class="truncate">{title}</h1>
            {badge}
          </div>
          {description && <p>{description}</p>}
        </div>
        {actions && <div class="row wrap">{actions}</div>}
      </header>
      {children}
    </div>
  );
}

/** A page about one thing, until that has loaded. */
export function PendingPage({
  title,
  parent,
  query,
}: {
  title: string;
  parent: Parent;
  query: Query<unknown>;
}): VNode {
  return (
    <Page title={title} parent={parent}>
      <Panel>
        <Pending query={query} />
      </Panel>
    </Page>
  );
}
