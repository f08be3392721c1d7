import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Button } from "./button.tsx";

const NEAR_END_PIXELS = 24;
/** The scroller's greatest height in the style sheet. */
const VIEW_PIXELS = 364;
const ROW_PIXELS = 26;
const SPARE_ROWS = 12;

interface FollowProps {
  label: string;
  onScroll?: (top: number) => void;
  children: ComponentChildren;
}

/** Keeps the end of growing content in view, until the reader scrolls away from it. */
export function Follow({ label, onScroll, children }: FollowProps): VNode {
  const scroller = useRef<HTMLDivElement>(null);
  const lastTop = useRef(0);
  const [following, setFollowing] = useState(true);

  useLayoutEffect(() => {
    const element = scroller.current;
    if (!following || !element?.firstElementChild) return;
    // Observing the size also catches blocks whose true height is known only once they are in view.
    const observer = new ResizeObserver(() => element.scrollTo(0, element.scrollHeight));
    observer.observe(element.firstElementChild);
    return () => observer.disconnect();
  }, [following]);

  const track = ({ scrollTop, scrollHeight, clientHeight }: HTMLElement): void => {
    if (scrollHeight - scrollTop - clientHeight < NEAR_END_PIXELS) setFollowing(true);
    else if (scrollTop < lastTop.current) setFollowing(false);
    lastTop.current = scrollTop;
    onScroll?.(scrollTop);
  };

  return (
    <div class="follow-frame">
      <div
        ref={scroller}
        class="scroller"
        role="group"
        aria-label={label}
        tabIndex={0}
        onScroll={(event) => track(event.currentTarget)}
      >
        {children}
      </div>
      {!following && (
        <Button small icon="down" onClick={() => setFollowing(true)}>
          Latest
        </Button>
      )}
    </div>
  );
}

interface VirtualListProps<Item> {
  label: string;
  items: Item[];
  row: (item: Item) => ComponentChildren;
  keyOf: (item: Item) => number;
  /** Shown below the list for the row that was clicked. */
  detail: (item: Item) => ComponentChildren;
}

/** One line an item, with only the lines in view in the document. */
export function VirtualList<Item>({ label, items, row, keyOf, detail }: VirtualListProps<Item>): VNode {
  const [top, setTop] = useState(0);
  const [opened, setOpened] = useState<Item>();
  const first = Math.max(0, Math.floor(top / ROW_PIXELS) - SPARE_ROWS);
  const shown = items.slice(first, first + Math.ceil(VIEW_PIXELS / ROW_PIXELS) + 2 * SPARE_ROWS);
  return (
    <>
      <Follow label={label} onScroll={setTop}>
        <div class="virtual" style={{ height: `${items.length * ROW_PIXELS}px` }}>
          <div class="virtual-rows" style={{ top: `${first * ROW_PIXELS}px` }}>
            {shown.map((item) => (
              <button
                key={keyOf(item)}
                type="button"
                class="record"
                style={{ height: `${ROW_PIXELS}px` }}
                aria-pressed={item === opened}
                onClick={() => setOpened(item === opened ? undefined : item)}
              >
                {row(item)}
              </button>
            ))}
          </div>
        </div>
      </Follow>
      {opened && <div class="record-detail">{detail(opened)}</div>}
    </>
  );
}
