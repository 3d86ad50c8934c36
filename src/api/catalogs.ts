export const catalogEndpoints = {};
