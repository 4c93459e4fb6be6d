// The components that do not hold every value loaded into them. They are known by their bit.
import type { Entry } from "../abi/components.ts";
import { PKRU, TILE_CONFIG_BIT, TILE_DATA_BIT } from "../abi/constants.ts";
import { TILE_CONFIG } from "../abi/structs.ts";
import type { Span } from "../base/bytes.ts";

const PKRU_SIZE = 4;
const [TILE_WIDTH_MAX, TILE_ROWS_MAX] = [64, 16];

/** Once loaded, these keep their state bit even while they hold zeros. */
export const STAYS_IN_USE: number = TILE_DATA_BIT;

function isValidTileConfig(config: Span): boolean {
  const { palette, reserved, widths, rows, unused_widths, unused_rows } = TILE_CONFIG;
  return config.get(palette) === 1 &&
    [reserved, unused_widths, unused_rows].every((field) => config.part(field).isZero()) &&
    widths.elements.every((field, tile) => {
      const [width, height] = [config.get(field), config.get(rows.elements[tile])];
      return width <= TILE_WIDTH_MAX && height <= TILE_ROWS_MAX && (width === 0) === (height === 0);
    });
}

export function isTileConfig({ bits, size }: Entry): boolean {
  return bits === TILE_CONFIG_BIT && size === TILE_CONFIG.sizeof;
}

/** Turns a component's freshly loaded bytes into what its registers hold. Nothing here faults. */
export function settleComponent(component: Entry, bytes: Span): void {
  if (component.bits === PKRU) bytes.clip(PKRU_SIZE).fill(0);
  else if (isTileConfig(component) && !isValidTileConfig(bytes)) bytes.fill(0);
}
