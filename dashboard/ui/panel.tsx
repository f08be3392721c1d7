import type { ComponentChildren, VNode } from "preact";
import { Icon, type IconName } from "./icon.tsx";
import type { Tone } from "./status.tsx";

interface PanelProps {
  title?: string;
  note?: ComponentChildren;
  actions?: ComponentChildren;
  children: ComponentChildren;
}

export function Panel({ title, note, actions, children }: PanelProps): VNode {
  return (
    <section class="panel" aria-label={title}>
      {title && (
        <header class="panel-head">
          <h2>{title}</h2>
          {note && <span class="panel-note">{note}</span>}
          {actions && <div class="row wrap push">{actions}</div>}
        </header>
      )}
      {children}
    </section>
  );
}

/** Labelled values. One with nothing to say is left out. */
export function Facts({ facts }: { facts: Record<string, ComponentChildren> }): VNode {
  const known = Object.entries(facts).filter(
    ([, value]) => value !== undefined && value !== null && value !== false,
  );
  return (
    <dl class="facts">
      {known.flatMap(([label, value]) => [
        <dt key={label}>{label}</dt>,
        <dd key={`${label} value`}>{value}</dd>,
      ])}
    </dl>
  );
}

interface Stat {
  label: string;
  value: ComponentChildren;
  note: ComponentChildren;
}

export function Stats({ stats }: { stats: Stat[] }): VNode {
  return (
    <dl class="panel stats">
      {stats.map(({ label, value, note }) => (
        <div key={label} class="stat">
          <dt>{label}</dt>
          <dd class="stat-value truncate">{value}</dd>
          <dd class="stat-note truncate">{note}</dd>
        </div>
      ))}
    </dl>
  );
}

interface CalloutProps {
  tone: Tone;
  icon: IconName;
  title: string;
  action?: ComponentChildren;
  children?: ComponentChildren;
}

export function Callout({ tone, icon, title, action, children }: CalloutProps): VNode {
  return (
    <div class="callout" data-tone={tone}>
      <Icon name={icon} />
      <div class="callout-text">
        <div class="strong">{title}</div>
        {children}
      </div>
      {action}
    </div>
  );
}
