import { html } from './markup.ts';

/** The number of `.sN` classes. They differ in dashes as well as colour. */
export const SERIES_STYLES = 7;

export const style = html`<style>
:root { color-scheme: light dark; --ink: #1c2128; --soft: #59636e; --rule: #d8dee4; --paper: #fff }
@media (prefers-color-scheme: dark) { :root { --ink: #e6edf3; --soft: #9da7b3; --rule: #343b44; --paper: #11151b } }
body { font: 15px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--paper); max-width: 1200px; margin: 0 auto; padding: 16px 24px 48px }
h1 { margin-bottom: 4px } h2 { margin: 40px 0 0; border-bottom: 1px solid var(--rule) } h3 { margin: 20px 0 8px }
p { margin: 2px 0; color: var(--soft); overflow-wrap: anywhere } nav { margin-top: 10px } nav a { margin-right: 14px }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(260px, 1fr)); gap: 18px 28px }
figure { margin: 0 } figcaption { font-size: 14px; overflow-wrap: anywhere } figcaption span { display: block; color: var(--soft); font-size: 12px }
svg text { font-size: 13px; fill: var(--soft) } .grid { stroke: var(--rule) } .range { stroke: currentColor; stroke-width: 1.5 }
polyline { fill: none; stroke: currentColor; stroke-width: 2; stroke-dasharray: var(--dashes) } circle, rect { fill: currentColor }
.s0 { color: #1f77d0 } .s0 polyline { stroke-width: 3 } .s1 { color: #e08a00; --dashes: 7 3 } .s2 { color: #009e73; --dashes: 2 3 }
.s3 { color: #cc5fa0; --dashes: 9 3 2 3 } .s4 { color: #d5451b; --dashes: 4 4 } .s5 { color: #8a8f98; --dashes: 12 3 } .s6 { color: #8e6bd8; --dashes: 2 6 }
.legend { display: flex; flex-wrap: wrap; gap: 2px 18px; list-style: none; padding: 0; margin: 0 0 10px } .legend svg { width: 28px; margin-right: 6px }
.table { overflow-x: auto; margin: 16px 0 8px } table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: 3px 14px 3px 0; text-align: left; border-bottom: 1px solid var(--rule) } .number { text-align: right; white-space: nowrap }
.good { color: #1a9a50; font-weight: 600 } .bad { color: #e0402f; font-weight: 600 }
</style>`;
