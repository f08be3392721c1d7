import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";
import { CopyButton } from "./button.tsx";
import { Icon } from "./icon.tsx";

interface PageProps {
  title: string;
  description?: string;
  /** For a page about one thing: the list that it belongs to, and its id if the title is not that. */
  parent?: { title: string; href: string; id?: string };
  badge?: ComponentChildren;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Page({ title, description, parent, badge, actions, children }: PageProps): VNode {
  useEffect(() => {
    document.title = `${title} · Tideway`;
  }, [title]);
  const id = parent?.id;
  return (
    <div class="page">
      <header class="page-head">
        <div class="page-titles">
          {parent && (
            <nav class="breadcrumbs row" aria-label="Breadcrumbs">
              <a href={parent.href}>{parent.title}</a>
              <Icon name="right" size={14} />
              {id && <span class="mono truncate">{id}</span>}
              {id && <CopyButton label="Copy id" text={() => id} />}
            </nav>
          )}
          <div class="row">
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
