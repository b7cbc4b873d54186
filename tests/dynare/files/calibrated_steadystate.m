function [ys, params, check] = calibrated_steadystate(ys, exo, M_, options_)
delta = 0;
for i = 1:M_.param_nbr
  eval([M_.param_names{i} ' = M_.params(' int2str(i) ');']);
end
check = 0;
if alpha >= 1
  check = 1; params = M_.params;
  return
end
n = hours_target;
options = optimset('TolFun', 1e-14, 'TolX', 1e-14);
[found, ~, flag] = fsolve(@(x) gaps(x, n, alpha, beta, delta), [5; 1], options);
k = found(1);
y = found(2);
c = fzero(@(c) c + delta*k - ...
          y, 0.5, options);
chi = (1 - alpha)*y/(c*n);
share = c/y;
params = NaN(M_.param_nbr, 1);
for i = 1:M_.param_nbr
  eval(['params(' num2str(i) ') = ' M_.param_names{i} ';']);
end
ys = [y
      c
      k
      n];
end

function gap = gaps(x, n, alpha, beta, delta)
gap(1) = x(2) - x(1)^alpha*n^(1 - alpha);
gap(2) = beta*(alpha*x(2)/x(1) + 1 - delta) - 1;
end
