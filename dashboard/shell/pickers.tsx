import type { VNode } from "preact";
import type { EnvironmentChoice, Workforce } from "../../shared/dashboard.ts";
import { hrefOf } from "../lib/router.ts";
import { useScope } from "../lib/scope.ts";
import { useQuery } from "../lib/use-query.ts";
import { Icon } from "../ui/icon.tsx";
import { type Destination, matching, Picker } from "../ui/picker.tsx";
import { SECTIONS, sectionsFor } from "./sections.ts";

const TONES = { DEVELOPMENT: "violet", PREVIEW: "active", STAGING: "warning", PRODUCTION: "success" };

export function EnvironmentDot({ environment }: { environment: EnvironmentChoice }): VNode {
  return <span class="dot" data-tone={TONES[environment.type]} />;
}

interface EnvironmentPickerProps {
  environments: EnvironmentChoice[];
  /** Kept across the switch. An item's id is not: it belongs to one environment. */
  section: string;
  onClose: () => void;
}

export function EnvironmentPicker({ environments, section, onClose }: EnvironmentPickerProps): VNode {
  const destinations = environments.map((environment) => ({
    href: hrefOf([environment.id, section]),
    mark: <EnvironmentDot environment={environment} />,
    text: environment.slug,
    detail: `${environment.organization} / ${environment.project}`,
  }));
  return (
    <Picker
      label="Switch environment"
      placeholder="Find an environment or project"
      find={(typed) => matching(destinations, typed)}
      onClose={onClose}
    />
  );
}

export function JumpPicker({ onClose }: { onClose: () => void }): VNode {
  const { environment, href, route } = useScope();
  const tasks = useQuery<Workforce>(route("/workforce"), null).data?.tasks ?? [];
  const find = (typed: string): Destination[] => {
    const owner = SECTIONS.find(({ idPrefix }) => idPrefix && typed.startsWith(idPrefix));
    const byId = owner
      ? [{ href: href([owner.name, typed]), mark: <Icon name={owner.name} />, text: typed, detail: "Open" }]
      : [];
    const pages = sectionsFor(environment).map(({ name, title }) => ({
      href: href([name]),
      mark: <Icon name={name} />,
      text: title,
      detail: "Page",
    }));
    const taskPages = tasks.map(({ id }) => ({
      href: href(["tasks", id]),
      mark: <Icon name="play" />,
      text: id,
      detail: "Task",
    }));
    return [...matching([...pages, ...taskPages], typed), ...byId];
  };
  return (
    <Picker
      label="Go to"
      placeholder="A page, a task, or the id of a run, batch or session"
      find={find}
      onClose={onClose}
    />
  );
}
