// A calibration in MATLAB's matrices, structures and loops, and values that follow `steady`.
var x y z;
varexo e u;
parameters a11 a12 a21 a22 c1 c2 scale level;

lag = [0.5  0.2
      -0.1  0.7];
means = [1; 2];
given.c1 = 0; given.c2 = 0;
constant = (eye(2) - lag)*means;
for i = 1:2
  given.(['c' int2str(i)]) = constant(i);
  for j = 1:size(lag, 2)
    set_param_value(sprintf('a%d%d', i, j), lag(i, j));
  end
end
names = fieldnames(given);
for k = 1:length(names)
  eval(['M_.params(strcmp(names{k}, M_.param_names)) = given.' names{k} ';']);
end
factor = chol([4 1; 1 2])';
V = factor*factor'/100;
switch names{end}
  case 'c2'
    weight = mean(diag(V).^2);
  otherwise
    weight = 0;
end
scale = 100*weight;
level = 0;

model;
  x = c1 + a11*x(-1) + a12*y(-1) + e;
  y = c2 + a21*x(-1) + a22*y(-1) + u;
  z = scale*x*y/level;
end;

steady_state_model;
  x = ((1 - a22)*c1 + a12*c2)/((1 - a11)*(1 - a22) - a12*a21);
  y = (c2 + a21*x)/(1 - a22);
  level = x*y;
  z = scale;
end;
steady;

shocks;
  var e = V(1, 1)*level;
  var u; stderr y/10;
  var e, u = V(1, 2);
end;
stoch_simul(order=1, irf_shocks=(e, u));
