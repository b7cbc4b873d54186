// A medium-scale New Keynesian model, in the log-linear form of Smets and Wouters (2007), "Shocks
// and Frictions in US Business Cycles", American Economic Review 97(3), equations 1 to 14.
// 40 variables, 7 shocks, 36 estimated parameters. All variables are in per cent.
// The data are simulated at the calibration below, by scripts/examples/simulate_examples.py.
// `hcest replicate smets-wouters` fits this file to the authors' data.

// The file follows the paper. The published estimates come from the authors' code, which departs
// from it in the law of motion of capital, five priors, the bounds and the start of the filter.
// With -D authors_code the file follows that code. -D filter_start=1 or 2 sets lik_init alone.
@#ifndef authors_code
  @#define authors_code = false
@#endif
@#ifndef filter_start
  @#if authors_code
    @#define filter_start = 2
  @#else
    @#define filter_start = 1
  @#endif
@#endif

// The economy is written twice: with sticky prices and wages, and (suffix _f) without.
@#define economies = ["", "_f"]

var
  y         $y$   (long_name='Output')
  c         $c$   (long_name='Consumption')
  i         $i$   (long_name='Investment')
  l         $l$   (long_name='Hours')
  w         $w$   (long_name='Real wage')
  k         $k$   (long_name='Installed capital')
  ks        $k^s$ (long_name='Capital services')
  z         $z$   (long_name='Capital utilisation')
  rk        $r^k$ (long_name='Rental rate of capital')
  q         $q$   (long_name='Value of capital')
  real_rate $rr$  (long_name='Real interest rate');
var
  y_f         $y^p$     (long_name='Potential output')
  c_f         $c^p$     (long_name='Potential consumption')
  i_f         $i^p$     (long_name='Potential investment')
  l_f         $l^p$     (long_name='Potential hours')
  w_f         $w^p$     (long_name='Potential real wage')
  k_f         $k^p$     (long_name='Potential installed capital')
  ks_f        $k^{s,p}$ (long_name='Potential capital services')
  z_f         $z^p$     (long_name='Potential capital utilisation')
  rk_f        $r^{k,p}$ (long_name='Potential rental rate')
  q_f         $q^p$     (long_name='Potential value of capital')
  real_rate_f $rr^p$    (long_name='Natural interest rate');
var
  pi           $\pi$   (long_name='Inflation less its mean')
  r            $r$     (long_name='Policy rate less its mean')
  price_markup $\mu^p$ (long_name='Price mark-up')
  wage_markup  $\mu^w$ (long_name='Wage mark-up');
var
  a   $\varepsilon^a$ (long_name='Productivity disturbance')
  b   $\varepsilon^b$ (long_name='Risk premium disturbance')
  g   $\varepsilon^g$ (long_name='Exogenous spending')
  v   $\varepsilon^i$ (long_name='Investment disturbance')
  m   $\varepsilon^r$ (long_name='Monetary policy disturbance')
  u_p $\varepsilon^p$ (long_name='Price mark-up disturbance')
  u_w $\varepsilon^w$ (long_name='Wage mark-up disturbance');
var
  output_growth      $\Delta y^{obs}$ (long_name='Output growth')
  consumption_growth $\Delta c^{obs}$ (long_name='Consumption growth')
  investment_growth  $\Delta i^{obs}$ (long_name='Investment growth')
  wage_growth        $\Delta w^{obs}$ (long_name='Real wage growth')
  hours              $l^{obs}$        (long_name='Hours worked')
  inflation          $\pi^{obs}$      (long_name='Inflation')
  interest_rate      $r^{obs}$        (long_name='Federal funds rate');

varexo
  eta_a $\eta^a$ (long_name='Productivity')
  eta_b $\eta^b$ (long_name='Risk premium')
  eta_g $\eta^g$ (long_name='Spending')
  eta_v $\eta^i$ (long_name='Investment')
  eta_m $\eta^r$ (long_name='Monetary policy')
  eta_p $\eta^p$ (long_name='Price mark-up')
  eta_w $\eta^w$ (long_name='Wage mark-up');

parameters
  delta    $\delta$        (long_name='Depreciation rate')
  g_y      $g_y$           (long_name='Share of exogenous spending in output')
  lambda_w $\lambda_w$     (long_name='Steady-state wage mark-up')
  eps_p    $\varepsilon_p$ (long_name='Kimball curvature, goods')
  eps_w    $\varepsilon_w$ (long_name='Kimball curvature, labour');
delta = 0.025;  g_y = 0.18;  lambda_w = 1.5;  eps_p = 10;  eps_w = 10;

parameters
  varphi          $\varphi$           (long_name='Investment adjustment cost')
  sigma_c         $\sigma_c$          (long_name='Inverse elasticity of substitution')
  h               $h$                 (long_name='Habit in consumption')
  xi_w            $\xi_w$             (long_name='Calvo probability, wages')
  sigma_l         $\sigma_l$          (long_name='Inverse Frisch elasticity')
  xi_p            $\xi_p$             (long_name='Calvo probability, prices')
  iota_w          $\iota_w$           (long_name='Wage indexation')
  iota_p          $\iota_p$           (long_name='Price indexation')
  psi             $\psi$              (long_name='Cost of capital utilisation')
  Phi             $\Phi$              (long_name='One plus the share of fixed costs')
  alpha           $\alpha$            (long_name='Capital share')
  r_pi            $r_\pi$             (long_name='Policy response to inflation')
  rho             $\rho$              (long_name='Interest rate smoothing')
  r_y             $r_y$               (long_name='Policy response to the output gap')
  r_dy            $r_{\Delta y}$      (long_name='Policy response to gap growth')
  pi_bar          $\bar{\pi}$         (long_name='Steady-state inflation')
  time_preference $100(\beta^{-1}-1)$ (long_name='Rate of time preference')
  l_bar           $\bar{l}$           (long_name='Steady-state hours')
  gamma_bar       $\bar{\gamma}$      (long_name='Trend growth rate')
  rho_a           $\rho_a$            (long_name='Persistence of productivity')
  rho_b           $\rho_b$            (long_name='Persistence of the risk premium')
  rho_g           $\rho_g$            (long_name='Persistence of spending')
  rho_v           $\rho_i$            (long_name='Persistence of the investment shock')
  rho_m           $\rho_r$            (long_name='Persistence of the policy shock')
  rho_p           $\rho_p$            (long_name='Persistence of the price mark-up')
  rho_w           $\rho_w$            (long_name='Persistence of the wage mark-up')
  mu_p            $\mu_p$             (long_name='MA term of the price mark-up')
  mu_w            $\mu_w$             (long_name='MA term of the wage mark-up')
  rho_ga          $\rho_{ga}$         (long_name='Response of spending to productivity');
varphi = 5.5;   sigma_c = 1.4;   h = 0.7;        xi_w = 0.7;     sigma_l = 1.9;
xi_p = 0.65;    iota_w = 0.6;    iota_p = 0.25;  psi = 0.55;     Phi = 1.6;     alpha = 0.2;
r_pi = 2;       rho = 0.8;       r_y = 0.08;     r_dy = 0.22;
pi_bar = 0.8;   l_bar = 0;       gamma_bar = 0.43;  time_preference = 0.16;
rho_a = 0.95;   rho_b = 0.2;     rho_g = 0.97;   rho_v = 0.7;    rho_m = 0.15;
rho_p = 0.9;    rho_w = 0.96;    mu_p = 0.7;     mu_w = 0.85;    rho_ga = 0.5;

model(linear);
  # gamma = 1 + gamma_bar/100;
  # beta = 1/(1 + time_preference/100);
  # beta_g = beta*gamma^(1 - sigma_c);
  # Rk = gamma^sigma_c/beta - (1 - delta);
  # W = (alpha^alpha*(1 - alpha)^(1 - alpha)/(Phi*Rk^alpha))^(1/(1 - alpha));
  # k_y = Phi*((1 - alpha)/alpha*Rk/W)^(alpha - 1);
  # i_y = (gamma - 1 + delta)*k_y;
  # c_y = 1 - g_y - i_y;
  # wl_c = (1 - alpha)/alpha*Rk*k_y/(lambda_w*c_y);
  # habit = h/gamma;
  # c3 = (1 - habit)/(sigma_c*(1 + habit));
  # q1 = (1 - delta)/(Rk + 1 - delta);
  # k1 = (1 - delta)/gamma;

@#for e in economies
  [name='resources@{e}']
  y@{e} = c_y*c@{e} + i_y*i@{e} + Rk*k_y*z@{e} + g;
  [name='consumption@{e}']
  c@{e} = (habit*c@{e}(-1) + c@{e}(+1))/(1 + habit) - c3*real_rate@{e} + b
          + (sigma_c - 1)*wl_c/(sigma_c*(1 + habit))*(l@{e} - l@{e}(+1));
  [name='investment@{e}']
  i@{e} = (i@{e}(-1) + beta_g*i@{e}(+1) + q@{e}/(gamma^2*varphi))/(1 + beta_g) + v;
  [name='value of capital@{e}']
  q@{e} = q1*q@{e}(+1) + (1 - q1)*rk@{e}(+1) - real_rate@{e} + b/c3;
  [name='production@{e}']
  y@{e} = Phi*(alpha*ks@{e} + (1 - alpha)*l@{e} + a);
  [name='capital services@{e}']
  ks@{e} = k@{e}(-1) + z@{e};
  [name='utilisation@{e}']
  z@{e} = (1 - psi)/psi*rk@{e};
  [name='capital@{e}']
  @#if authors_code
  k@{e} = k1*k@{e}(-1) + (1 - k1)*(i@{e} + gamma^2*varphi*v);
  @#else
  k@{e} = k1*k@{e}(-1) + (1 - k1)*(i@{e} + (1 + beta_g)*gamma^2*varphi*v);
  @#endif
  [name='rental rate@{e}']
  rk@{e} = w@{e} + l@{e} - ks@{e};
@#endfor

  [name='price mark-up']
  price_markup = alpha*(ks - l) + a - w;
  0 = alpha*(ks_f - l_f) + a - w_f;
  [name='wage mark-up']
  wage_markup = w - sigma_l*l - (c - habit*c(-1))/(1 - habit);
  0 = w_f - sigma_l*l_f - (c_f - habit*c_f(-1))/(1 - habit);
  [name='Fisher']
  real_rate = r - pi(+1);
  [name='prices']
  pi = (iota_p*pi(-1) + beta_g*pi(+1)
        - (1 - beta_g*xi_p)*(1 - xi_p)/(xi_p*((Phi - 1)*eps_p + 1))*price_markup)
       /(1 + beta_g*iota_p) + u_p;
  [name='wages']
  w = (w(-1) + beta_g*(w(+1) + pi(+1)) - (1 + beta_g*iota_w)*pi + iota_w*pi(-1)
       - (1 - beta_g*xi_w)*(1 - xi_w)/(xi_w*((lambda_w - 1)*eps_w + 1))*wage_markup)
      /(1 + beta_g) + u_w;
  [name='policy']
  r = rho*r(-1) + (1 - rho)*(r_pi*pi + r_y*(y - y_f)) + r_dy*diff(y - y_f) + m;

  a = rho_a*a(-1) + eta_a;
  b = rho_b*b(-1) + eta_b;
  g = rho_g*g(-1) + eta_g + rho_ga*eta_a;
  v = rho_v*v(-1) + eta_v;
  m = rho_m*m(-1) + eta_m;
  u_p = rho_p*u_p(-1) + eta_p - mu_p*eta_p(-1);
  u_w = rho_w*u_w(-1) + eta_w - mu_w*eta_w(-1);

  output_growth = gamma_bar + y - y(-1);
  consumption_growth = gamma_bar + c - c(-1);
  investment_growth = gamma_bar + i - i(-1);
  wage_growth = gamma_bar + w - w(-1);
  hours = l_bar + l;
  inflation = pi_bar + pi;
  interest_rate = 100*((1 + pi_bar/100)*gamma^sigma_c/beta - 1) + r;
end;

steady_state_model;
  output_growth = gamma_bar;
  consumption_growth = gamma_bar;
  investment_growth = gamma_bar;
  wage_growth = gamma_bar;
  hours = l_bar;
  inflation = pi_bar;
  real_return = (1 + gamma_bar/100)^sigma_c*(1 + time_preference/100);
  interest_rate = 100*((1 + pi_bar/100)*real_return - 1);
end;

shocks;
  var eta_a; stderr 0.45;
  var eta_b; stderr 0.24;
  var eta_g; stderr 0.52;
  var eta_v; stderr 0.45;
  var eta_m; stderr 0.24;
  var eta_p; stderr 0.14;
  var eta_w; stderr 0.24;
end;

// The paper prints these settings of the priors to two decimals.
@#if authors_code
  @#define sigma_c_sd = 0.375
  @#define Phi_sd = 0.125
  @#define r_y_mean = 0.125
  @#define pi_bar_mean = 0.625
@#else
  @#define sigma_c_sd = 0.37
  @#define Phi_sd = 0.12
  @#define r_y_mean = 0.12
  @#define pi_bar_mean = 0.62
@#endif

estimated_params;
  varphi, normal_pdf, 4, 1.5;
  sigma_c, normal_pdf, 1.5, @{sigma_c_sd};
  h, beta_pdf, 0.7, 0.1;
  xi_w, beta_pdf, 0.5, 0.1;
  sigma_l, normal_pdf, 2, 0.75;
  xi_p, beta_pdf, 0.5, 0.1;
  iota_w, beta_pdf, 0.5, 0.15;
  iota_p, beta_pdf, 0.5, 0.15;
  psi, beta_pdf, 0.5, 0.15;
  Phi, normal_pdf, 1.25, @{Phi_sd};
  alpha, normal_pdf, 0.3, 0.05;
  r_pi, normal_pdf, 1.5, 0.25;
  rho, beta_pdf, 0.75, 0.1;
  r_y, normal_pdf, @{r_y_mean}, 0.05;
  r_dy, normal_pdf, @{r_y_mean}, 0.05;
  pi_bar, gamma_pdf, @{pi_bar_mean}, 0.1;
  time_preference, gamma_pdf, 0.25, 0.1;
  l_bar, normal_pdf, 0, 2;
  gamma_bar, normal_pdf, 0.4, 0.1;
  rho_ga, normal_pdf, 0.5, 0.25;
  mu_p, beta_pdf, 0.5, 0.2;
  mu_w, beta_pdf, 0.5, 0.2;
@#for shock in ["a", "b", "g", "v", "m", "p", "w"]
  rho_@{shock}, beta_pdf, 0.5, 0.2;
  stderr eta_@{shock}, inv_gamma_pdf, 0.1, 2;
@#endfor
end;
estimated_params_init(use_calibration);
end;

@#if authors_code
estimated_params_bounds;
  varphi, 2, 15;        sigma_c, 0.25, 3;     h, 0.001, 0.99;       sigma_l, 0.25, 10;
  xi_w, 0.3, 0.95;      xi_p, 0.5, 0.95;      iota_w, 0.01, 0.99;   iota_p, 0.01, 0.99;
  psi, 0.01, 1;         Phi, 1, 3;            alpha, 0.01, 1;
  r_pi, 1, 3;           rho, 0.5, 0.975;      r_y, 0.001, 0.5;      r_dy, 0.001, 0.5;
  pi_bar, 0.1, 2;       l_bar, -10, 10;       gamma_bar, 0.1, 0.8;  time_preference, 0.01, 2;
  rho_ga, 0.01, 2;      rho_w, 0.001, 0.9999; stderr eta_b, 0.025, 5;
  @#for name in ["rho_a", "rho_b", "rho_g", "rho_v", "rho_m", "rho_p", "mu_p", "mu_w"]
  @{name}, 0.01, 0.9999;
  @#endfor
  @#for shock in ["a", "g", "v", "m", "p", "w"]
  stderr eta_@{shock}, 0.01, 3;
  @#endfor
end;
@#endif

varobs output_growth consumption_growth investment_growth wage_growth hours inflation interest_rate;

// The groups of the paper's historical decompositions.
shock_groups;
  Productivity = eta_a;
  Demand = eta_b, eta_g, eta_v;
  'Monetary policy' = eta_m;
  'Mark-ups' = eta_p, eta_w;
end;

estimation(datafile='medium_scale_data.csv', presample=4, lik_init=@{filter_start}) y c i w;
