// Long leads and lags, of shocks too; expectations formed earlier; an exogenous mean.
var y p (long_name='price; level') k x g;
varexo news $\nu_{t;1}$, e u;
varexo_det tax;
predetermined_variables k;
parameters rho, theta scale;
width = 2;   % MATLAB's own variable
rho = .5/width; theta = 3d-1;
scale = 2^-1*normcdf(0.3) + max(rho, theta);

model;
  # gap = log(y/STEADY_STATE(y));
  [name='demand; (1)', source='made up']
  log(y) = rho*log(y(-3)) + 0.2*gap + theta*x(+3)^2 + news(-2) + 0.4*e(+1) + tax;
  p = EXPECTATION(-2)(gap + 0.3*p(+1)) + 0.3*p(+2) + scale*u;
  k(+1) = 0.8*k + y*exp(diff(x));
  /* a comment; with a semicolon */
  x - 0.5*x(-1) - 0.1*log(k(+2)/steady_state(k)) - e - 0.3*e(-1);
  g = abs(x - 2) + sqrt(y(-2)) + min(k, 100) + (x > -5) + erf(x) + normpdf(x, 1, 2);
end;

initval;
  y = 1; k = 5; e = 0.1; tax = 0.05;
end;

shocks;
  corr e, u = -0.4;
  var news; stderr 0.5*width;
  var e = 0.04;
  var u; stderr 0.3;
  var news, u = 0.06;
end;
stoch_simul(order=1, irf=0);
