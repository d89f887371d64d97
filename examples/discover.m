% The paper's three stages in Octave, as a program that qcd can check and score:
%
%     qcd check --command "octave -q examples/discover.m"
%
% To try your own algorithm, replace the function `discover` and keep the loop at the end.
% `systems` has a row [party, subsystem, dimension] for each system of W, in order. Subsystem 0 is the input.
1;

function answer = discover(W, systems)
  parties = 1:max(systems(:, 1));
  systems = systems(systems(:, 3) > 1, :);

  % Stage 1: trace out the open subsystems.
  is_open = idle_outputs(W, systems);
  answer.open = as_list(systems(is_open, 1:2), {"party", "subsystem"});
  [W, systems] = marginal(W, systems, !is_open);

  % Stage 2: peel off the layers.
  answer.verdict = "unordered";
  layers = {};
  [rest, left] = deal(W, systems);
  while !isempty(parties)
    busy = unique(left(left(:, 2) > 0 & !idle_outputs(rest, left), 1))';
    if numel(busy) == numel(parties)
      return
    end
    layers = [{setdiff(parties, busy)}, layers];
    parties = busy;
    [rest, left] = marginal(rest, left, ismember(left(:, 1), busy));
  end
  answer.verdict = "ordered";
  answer.layers = layers;

  % Stage 3: an output feeds the input without which W is idle on it. Then compare W with the product of the channels.
  arrows = zeros(0, 3);
  [product, order] = deal(1, []);
  for k = find(systems(:, 2) == 0)'
    others = (1:rows(systems))' != k;
    [rest, left] = marginal(W, systems, others);
    family = !others;
    family(others) = idle_outputs(rest, left);
    parents = systems(family & others, 1:2);
    arrows = [arrows; parents, repmat(systems(k, 1), rows(parents), 1)];
    product = kron(product, marginal(W, systems, family));
    order = [order; find(family)];
  end
  if isequal(sort(order(:)), (1:rows(systems))')
    product *= trace(W) / trace(product);
    if is_close(reordered(W, systems, order), product)
      answer.verdict = "markovian";
      answer.arrows = as_list(arrows, {"source", "subsystem", "target"});
    end
  end
end

function idle = idle_outputs(W, systems)
  idle = false(rows(systems), 1);
  for k = find(systems(:, 2) > 0)'
    others = (1:rows(systems))' != k;
    replaced = kron(marginal(W, systems, others), eye(systems(k, 3)) / systems(k, 3));
    idle(k) = is_close(reordered(W, systems, [find(others); k]), replaced);
  end
end

function [reduced, systems] = marginal(W, systems, keep)
  W = reordered(W, systems, [find(keep); find(!keep)]);
  traced = prod(systems(!keep, 3));
  reduced = 0;
  for k = 1:traced
    reduced += W(k:traced:end, k:traced:end);
  end
  systems = systems(keep, :);
end

% Octave's first index runs fastest, so the systems appear in reverse.
function W = reordered(W, systems, order)
  n = rows(systems);
  if n > 1
    axes = n + 1 - flipud(order(:))';
    W = reshape(permute(reshape(W, repmat(flipud(systems(:, 3))', 1, 2)), [axes, n + axes]), size(W));
  end
end

function close = is_close(A, B)
  close = norm(A - B, "fro") <= 1e-6 * norm(A, "fro");
end

function list = as_list(table, names)
  list = num2cell(cell2struct(num2cell(table), names, 2));
end

% The protocol: say "ready", and then answer each line of standard input with one line of JSON.
disp("ready");
fflush(stdout);
while true
  try
    request = jsondecode(input("", "s"));  % fgetl would wait for the line after this one
  catch
    break
  end
  file = fopen(request.file, "r", "ieee-le");
  W = fread(file, [request.side, request.side], "double");
  if request.complex
    W += 1i * fread(file, [request.side, request.side], "double");
  end
  fclose(file);
  disp(jsonencode(discover(W, request.systems)));
  fflush(stdout);
end
