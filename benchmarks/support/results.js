/** Where a run leaves the figures that the chart is drawn from. */
export const RESULTS = new URL('../../reports/benchmarks/', import.meta.url);
